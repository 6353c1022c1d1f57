import { percentDecode } from "./text.ts";

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function isList(value: unknown): value is unknown[] {
  return Array.isArray(value);
}

export function isString(value: unknown): value is string {
  return typeof value === "string";
}

export function isTextList(value: unknown): value is string[] {
  return isList(value) && value.every(isString);
}

/** The value if it is an object, or else an empty one. */
export function asObject(value: unknown): JsonObject {
  return isObject(value) ? value : {};
}

/** The value if it is a list, or else an empty one. */
export function asList(value: unknown): unknown[] {
  return isList(value) ? value : [];
}

/** The parsed value, or `undefined` where the text is not JSON. */
export function tryJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The member names of a JSON pointer (RFC 6901), plain or in its `#/` fragment form. */
export function pointerSegments(pointer: string): string[] {
  const plain = pointer.startsWith("#") ? percentDecode(pointer.slice(1)) : pointer;
  return plain
    .split("/")
    .slice(1)
    .map((segment) => segment.replaceAll("~1", "/").replaceAll("~0", "~"));
}
