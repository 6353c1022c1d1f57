import { type FieldError, MAX_FIELDS, MAX_MESSAGE } from "../errors/error.ts";
import { isList, isObject, isString } from "../util/json.ts";
import { redact } from "../util/mask.ts";
import { truncate } from "../util/text.ts";
import { showsInternals } from "./internals.ts";
import { foldName, MAX_DEPTH } from "./read/members.ts";

const MAX_VALUES = 1000;
const PRIVATE_MEMBER =
  /^(stack|stacktrace|traces?|traceback|backtrace|frames|debug|debuginfo|env|dsn|pwd|authorization|cookie|credentials?)$|exception|^sql|connectionstring|(password|passwd|secret|token|apikey|accesskey|privatekey|secretkey)$/;
const REJECTED_VALUE = /^(input|value|rejectedvalue|invalidvalue|attemptedvalue|original)$/;

/** The text without the request's own secrets, or `undefined` if it shows internals. */
export function scrubText(text: string | undefined, secrets: readonly string[]): string | undefined {
  if (text === undefined) return undefined;
  const safe = redact(text, secrets);
  return showsInternals(safe) ? undefined : truncate(safe, MAX_MESSAGE);
}

/** A field keeps its place even when its words must go. */
export function scrubFields(fields: FieldError[], secrets: readonly string[]): FieldError[] {
  const scrub = (text: string | undefined): string | undefined => scrubText(text, secrets);
  return fields.map((field) => ({
    path: scrub(field.path) ?? "",
    message: scrub(field.message.trim()) || "Invalid value",
    code: scrub(field.code),
    in: field.in,
  }));
}

export interface ScrubOptions {
  secrets: readonly string[];
  /** The value belongs to a validation error, so it may hold the rejected input. */
  validation: boolean;
  skip?: ReadonlySet<unknown>;
}

/** A copy without whatever is unsafe or past a bound. It is the very same value if nothing had to go. */
export function scrubJson(root: unknown, { secrets, validation, skip }: ScrubOptions): unknown {
  let budget = MAX_VALUES;
  const visit = (value: unknown, depth: number): unknown => {
    if (--budget < 0 || depth > MAX_DEPTH || skip?.has(value)) return undefined;
    if (isString(value)) return scrubText(value, secrets);
    if (isList(value)) {
      const items = value.slice(0, MAX_FIELDS).map((item) => visit(item, depth + 1));
      const same = items.length === value.length && items.every((item, index) => item === value[index]);
      return same ? value : items.filter((item) => item !== undefined);
    }
    if (!isObject(value)) return value;
    const entries = Object.entries(value);
    const kept = entries.slice(0, MAX_VALUES).flatMap(([name, member]): [string, unknown][] => {
      const folded = foldName(name);
      if (budget < 0 || PRIVATE_MEMBER.test(folded) || (validation && REJECTED_VALUE.test(folded))) return [];
      const safe = scrubText(name, secrets) === name ? visit(member, depth + 1) : undefined;
      return safe === undefined ? [] : [[name, safe]];
    });
    if (kept.length === entries.length && kept.every(([name, member]) => member === value[name])) return value;
    return kept.length > 0 ? Object.fromEntries(kept) : undefined;
  };
  return visit(root, 0);
}
