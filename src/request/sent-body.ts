import { isString, tryJson } from "../util/json.ts";
import { concat } from "../util/streams.ts";
import { percentDecode } from "../util/text.ts";
import type { RequestContext } from "./context.ts";

/** So much of a body is kept in mind, to recognise it if an error repeats it. */
export const KNOWN_BYTES = 16 * 1024;
const MAX_PASSWORDS = 20;

const SECRET_FIELD = String.raw`(?:password|passwd|passphrase|secret|card_?number)(?:_?confirmation)?`;
const IN_JSON = new RegExp(String.raw`${SECRET_FIELD}"\s{0,9}:\s{0,9}("(?:[^"\\]|\\.){8,200}")`, "gi");
const IN_FORM = new RegExp(String.raw`${SECRET_FIELD}(?:\]|%5d)?=([^&\s]{8,600})`, "gi");
const IN_PART = new RegExp(String.raw`${SECRET_FIELD}\]?"\r\n\r\n([^\r\n]{8,200})`, "gi");

/** The start of the request's body as text, or `undefined` if it has none. */
export function sentText({ body }: RequestContext): string | undefined {
  const chunks = body.bytes ? [body.bytes.subarray(0, KNOWN_BYTES)] : (body.copy ?? []);
  const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  return size === 0 ? undefined : new TextDecoder().decode(concat(chunks, size));
}

/** The values of a body's fields that are named as passwords are, in JSON or in a form. */
export function passwordsIn(text: string): string[] {
  const found = (pattern: RegExp): string[] => Array.from(text.matchAll(pattern), ([, value = ""]) => value);
  const inForm = found(IN_FORM).map((value) => percentDecode(value.replaceAll("+", " ")));
  const values = [...found(IN_JSON).map(tryJson).filter(isString), ...inForm, ...found(IN_PART)];
  return [...new Set(values)].slice(0, MAX_PASSWORDS);
}
