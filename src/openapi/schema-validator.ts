import { type OutputUnit, type Schema, validate } from "@cfworker/json-schema";
import type { FieldError, FieldLocation } from "../errors/error.ts";
import { Converter, STEP } from "./convert.ts";
import type { Document } from "./document.ts";
import { toFieldErrors } from "./field-errors.ts";
import { MAX_UNIQUE_ITEMS, withLongListsShortened, withWellFormedNames } from "./instances.ts";

const BASE_STEPS = 5000;
const STEPS_PER_VALUE = 20;
const TOO_INTRICATE = "Too deeply nested or too intricate to check";

/** A compiled schema. */
export class SchemaValidator {
  readonly schema: Schema;

  constructor(document: Document, source: unknown, place: string) {
    this.schema = new Converter(document).convert(source, place);
  }

  /** `part` checks against one of the schemas within. A value that cannot be checked is refused, never passed. */
  validate(
    value: unknown,
    location: FieldLocation,
    { values = 1, listsAllFaults = true, part = this.schema } = {},
  ): FieldError[] {
    const run = (instance: unknown, stopEarly: boolean): OutputUnit[] => {
      // Unions that refer to themselves take exponential time on a deep value, so their steps are counted.
      let steps = BASE_STEPS + values * STEPS_PER_VALUE;
      const lookup = {
        get [STEP](): boolean {
          steps--;
          if (steps < 0) throw new RangeError("too many steps");
          return true;
        },
      };
      return validate(instance, part, "2020-12", lookup, stopEarly).errors;
    };
    const check = (instance: unknown, stopEarly: boolean): FieldError[] => {
      const errors = toFieldErrors(run(instance, stopEarly), location);
      const shortened = errors.length === 0 && values > MAX_UNIQUE_ITEMS ? withLongListsShortened(instance) : instance;
      if (shortened === instance) return errors;
      const repeats = run(shortened, false).filter(({ keyword }) => keyword === "uniqueItems");
      return toFieldErrors(repeats, location).map((error) => ({ ...error, message: "Has duplicate items" }));
    };
    try {
      return check(value, !listsAllFaults);
    } catch {
      try {
        return check(withWellFormedNames(value), true);
      } catch {
        return [{ path: "", message: TOO_INTRICATE, code: "too_intricate", in: location }];
      }
    }
  }
}
