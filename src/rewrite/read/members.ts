import { isObject, isString, tryJson } from "../../util/json.ts";
import { getOrCreate } from "../../util/maps.ts";

/** No reader looks deeper than this, which keeps each pass linear and off the end of the stack. */
export const MAX_DEPTH = 12;

/** An object's members by folded name, so that `fieldErrors`, `field_errors` and `FieldErrors` are one. */
export type Members = Map<string, unknown>;

export function foldName(name: string): string {
  return /^[a-z]*$/.test(name) ? name : name.toLowerCase().replace(/[-_@ ]/g, "");
}

export function membersOf(value: unknown): Members {
  const members: Members = new Map();
  if (!isObject(value)) return members;
  for (const name of Object.keys(value)) {
    const folded = foldName(name);
    if (value[name] !== null && (folded === name || !members.has(folded))) members.set(folded, value[name]);
  }
  return members;
}

const lists = new Map<string, string[]>();

/** A list of member names. Only ever called with literals, each of which is split once. */
export function nameList(list: string): string[] {
  return getOrCreate(lists, list, () => list.trim().split(/\s+/));
}

/** What each of `names` holds, in their order. */
export function valuesAt(members: Members, names: string[]): unknown[] {
  return names.map((name) => members.get(name));
}

/** The first of `names` that holds text which `accept` takes. */
export function firstText(members: Members, names: string[], accept = isFilled): string | undefined {
  for (const name of names) {
    const value = members.get(name);
    if (isString(value) && accept(value)) return value;
  }
  return undefined;
}

function isFilled(text: string): boolean {
  return text.trim() !== "";
}

/** Whether the text could be a machine's name for something, as opposed to a sentence or a URL. */
export function isIdentifier(text: string): boolean {
  return /^[\w][\w.:-]{0,79}$/.test(text);
}

/** JSON that was put in a string, as zod 4 does with its issues. */
export function embeddedJson(value: unknown): unknown {
  return isString(value) && /^\s*(\[\s*\{|\{\s*")/.test(value) ? tryJson(value) : undefined;
}

/** Whether the text says what is wrong with a value, as opposed to being a value. */
export function isErrorText(text: string): boolean {
  return /\b(must|should|required?|missing|invalid|malformed|expected|blank|empty|cannot|can't|not|too|already|unknown|unallowed|incorrect|failed|ensure|enter|at (least|most)|(shorter|longer|less|greater) than)\b/i.test(
    text.slice(0, 300),
  );
}

export function isInvalidInput(status: number): boolean {
  return status === 400 || status === 422;
}

/** What the field readers share while they read one body. */
export interface ReaderState {
  /** A 400 or 422. On any other status, only a member that plainly names a field is believed. */
  invalidInput: boolean;
  /** The parts of the body that became field errors, so that they are not repeated as message or details. */
  used: Set<unknown>;
}
