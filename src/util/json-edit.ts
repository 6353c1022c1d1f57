import { childrenOf, type JsonChild } from "./json-syntax.ts";

// These find and change a part of a JSON text. All the rest keeps its bytes, large numbers and spacing included.

/** A value's place in a text, and its name where it is a member. */
export type Span = Required<JsonChild>;

/** The children of the value that stands at `start`, placed in the whole text. `undefined` if it is no JSON. */
export function childrenAt(text: string, start = 0, end = text.length): Span[] | undefined {
  const { children, isWhole } = childrenOf(text.slice(start, end), Number.POSITIVE_INFINITY);
  if (!isWhole) return undefined;
  return children.map((child) => ({
    name: child.name ?? "",
    start: start + child.start,
    end: start + (child.end ?? 0),
  }));
}

/** The value that a path of names and indexes leads to, from the whole text or from a value in it. */
export function spanAt(text: string, path: (string | number)[], from?: Span): Span | undefined {
  let span: Span | undefined = from ?? { name: "", start: 0, end: text.length };
  for (const step of path) {
    const children: Span[] = childrenAt(text, span.start, span.end) ?? [];
    span = typeof step === "number" ? children[step] : children.findLast(({ name }) => name === step);
    if (!span) return undefined;
  }
  return span;
}

/** Python writes `NaN` and `Infinity` into JSON. Each becomes a zero of the same length, so that offsets hold. */
export function withFiniteNumbers(text: string): string {
  if (!/NaN|Infinity/.test(text)) return text;
  // The closing quote is optional, or a text without one would be scanned again from each escaped quote.
  const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"?|NaN|-?Infinity/gs;
  return text.replace(stringOrNumber, (token) => (token.startsWith('"') ? token : "0".padEnd(token.length)));
}

/** Replaces the text of each span. They must be in order. */
export function withSpans(text: string, spans: Span[], change: (value: string, name: string) => string): string {
  let result = "";
  let copied = 0;
  for (const { name, start, end } of spans) {
    result += text.slice(copied, start) + change(text.slice(start, end), name);
    copied = end;
  }
  return result + text.slice(copied);
}

/** Replaces each member of an object or item of a list. */
export function withChildren(text: string, change: (value: string, name: string) => string): string {
  return withSpans(text, childrenAt(text) ?? [], change);
}

/** An object with `value` at `path`, whose objects are made where they are missing. Anything else stays as it is. */
export function withMember(object: string, [name, ...rest]: string[], value: string): string {
  if (name === undefined) return value;
  const members = object.startsWith("{") ? childrenAt(object) : undefined;
  if (!members) return object;
  const own = members.filter((member) => member.name === name);
  if (own.length > 0) return withSpans(object, own, (inner) => withMember(inner, rest, value));
  return `${object.slice(0, -1)}${members.length > 0 ? "," : ""}"${name}":${withMember("{}", rest, value)}}`;
}
