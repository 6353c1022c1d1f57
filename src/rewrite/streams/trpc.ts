import { asObject, isList, isObject, tryJson } from "../../util/json.ts";
import { type Span, spanAt } from "../../util/json-edit.ts";

// A streamed batch starts with an object that numbers its calls. Each later line is `[number, state, content]`.
// The content of a value is a list, and that of a rejection is the error itself. superjson puts a line in `json`.

/** The first line, which holds no result yet. */
export function isBatchHead(text: string): boolean {
  return /^\{(?:"json":\{)?"0":\[/.test(text);
}

/** A call that has failed is a value too, which has nothing but an error with one of JSON-RPC's negative codes. */
function isFailedCall(content: unknown): boolean {
  const value = isList(content) && isList(content[0]) ? content[0][0] : undefined;
  if (!isObject(value) || Object.keys(value).length > 1) return false;
  const { code } = asObject(value.error);
  return typeof code === "number" && code < 0;
}

/** Where the error stands in a line of a streamed batch. */
export function errorInBatchLine(text: string): Span | undefined {
  if (!/^(?:\{"json":)?\[\d+,\d,(?:\{|\[\[\{"error":)/.test(text)) return undefined;
  const json = tryJson(text);
  const line = isObject(json) ? json.json : json;
  const content = isList(line) ? line[2] : undefined;
  const path = line === json ? [2] : ["json", 2];
  if (isObject(content)) return spanAt(text, path);
  return isFailedCall(content) ? spanAt(text, [...path, 0, 0, "error"]) : undefined;
}
