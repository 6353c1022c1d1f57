import { type OutputUnit, type Schema, validate } from "@cfworker/json-schema";
import type { FieldError, FieldLocation } from "../errors/error.ts";
import { isList, isObject } from "../util/json.ts";
import { Converter, MAX_UNIQUE_ITEMS, STEP } from "./convert.ts";
import type { Document } from "./document.ts";
import { toFieldErrors } from "./field-errors.ts";

const BASE_STEPS = 5000;
const STEPS_PER_VALUE = 20;
const TOO_INTRICATE = "Too deeply nested or too intricate to check";

/** A copy without half characters in member names, on which the validator throws. No two members become one. */
function withWellFormedNames(value: unknown): unknown {
  if (isList(value)) return value.map(withWellFormedNames);
  if (!isObject(value)) return value;
  const escaped = (name: string): string =>
    name.isWellFormed()
      ? name.replaceAll("\ufffd", "\ufffd\ufffd")
      : `${name.toWellFormed()}\ufffd${JSON.stringify(name)}`;
  return Object.fromEntries(
    Object.entries(value).map(([name, member]) => [escaped(name), withWellFormedNames(member)]),
  );
}

function withSortedMembers(_: string, value: unknown): unknown {
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** The index of the first item that an earlier one equals, or -1. */
function firstRepeat(items: unknown[]): number {
  const seen = new Set<string>();
  for (const [index, item] of items.entries()) {
    const json = JSON.stringify(item, typeof item === "object" ? withSortedMembers : undefined);
    if (seen.has(json)) return index;
    seen.add(json);
  }
  return -1;
}

/**
 * A copy in which each long list with a repeat is cut to a length that the validator checks, and keeps that repeat.
 * It is the very same value if there is no such list.
 */
function withLongListsShortened(value: unknown): unknown {
  if (isObject(value)) {
    const members = Object.entries(value).map(([name, member]) => [name, withLongListsShortened(member)] as const);
    return members.every(([name, member]) => member === value[name]) ? value : Object.fromEntries(members);
  }
  if (!isList(value)) return value;
  const items = value.map(withLongListsShortened);
  const shortened = items.filter((item, index) => item !== value[index]);
  const repeat = value.length > MAX_UNIQUE_ITEMS ? firstRepeat(value) : -1;
  if (repeat >= 0) return [items[repeat], items[repeat], ...shortened].slice(0, MAX_UNIQUE_ITEMS);
  return shortened.length > 0 ? items : value;
}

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
