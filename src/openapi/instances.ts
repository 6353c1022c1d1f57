import { isList, isObject } from "../util/json.ts";

/** The validator compares every pair of items, so it is given no longer list to check for `uniqueItems`. */
export const MAX_UNIQUE_ITEMS = 1000;

/** A copy without half characters in member names, on which the validator throws. No two members become one. */
export function withWellFormedNames(value: unknown): unknown {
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
export function withLongListsShortened(value: unknown): unknown {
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
