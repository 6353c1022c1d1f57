import { type Schema, validate } from "@cfworker/json-schema";
import type { FieldError, FieldLocation } from "../errors/error.ts";
import { convertSchema, STEP } from "./convert.ts";
import type { Document } from "./document.ts";
import { toFieldErrors } from "./field-errors.ts";

const BASE_STEPS = 5000;
const STEPS_PER_VALUE = 20;

/** A compiled schema. */
export class SchemaValidator {
  readonly schema: Schema;
  readonly #giveUp: () => void;

  constructor(document: Document, source: unknown, place: string) {
    this.schema = convertSchema(document, source, place);
    this.#giveUp = () => document.unchecked(place, "a value too intricate to check");
  }

  /** `part` checks against one of the schemas within. */
  validate(
    value: unknown,
    location: FieldLocation,
    { values = 1, listsAllFaults = true, part = this.schema } = {},
  ): FieldError[] {
    // Unions that refer to themselves take exponential time on a deep value, so their steps are counted.
    let steps = BASE_STEPS + values * STEPS_PER_VALUE;
    const lookup = {
      get [STEP](): boolean {
        if (--steps < 0) throw new RangeError("too many steps");
        return true;
      },
    };
    try {
      return toFieldErrors(validate(value, part, "2020-12", lookup, !listsAllFaults).errors, location);
    } catch {
      this.#giveUp();
      return [];
    }
  }
}
