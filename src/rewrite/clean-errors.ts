import type { Protocol } from "../errors/protocols/protocol.ts";
import { isString, tryJson } from "../util/json.ts";
import { type Span, spanAt, withChildren, withFiniteNumbers, withMember, withSpans } from "../util/json-edit.ts";
import { blankJson } from "./blank-json.ts";
import type { Privacy } from "./privacy.ts";
import { scrubInPlace } from "./scrub.ts";

/** An error inside a 2xx is for the caller, as a 4xx is. */
export const AS_STATUS = 400;

export interface Cleaning {
  privacy: Privacy;
  requestId: string;
  /** For an error of whose message nothing is left. */
  standIn: string;
}

/** A sentence without its internals. */
export function cleanMessage(text: string, { privacy, standIn }: Cleaning): string {
  return text && (scrubInPlace("message", text, AS_STATUS, privacy) || standIn);
}

/** JSON in its own shape without its internals, or `undefined` if the text is no JSON. */
function cleanJson(text: string, cleaning: Cleaning): string | undefined {
  const words = text.startsWith('"') ? tryJson(text) : undefined;
  if (!isString(words)) return blankJson(withFiniteNumbers(text), AS_STATUS, cleaning.privacy, cleaning.standIn);
  const safe = cleanMessage(words, cleaning);
  return safe === words ? text : JSON.stringify(safe);
}

/** A text that may be JSON or a sentence, without its internals. */
function cleanText(text: string, cleaning: Cleaning): string {
  return cleanJson(text, cleaning) ?? cleanMessage(text, cleaning);
}

/** An item of a tool's `content`, with each of its texts cleaned. Images and sounds stay as they are. */
function cleanContent(item: string, cleaning: Cleaning): string {
  return withChildren(item, (value, name) => {
    if (name === "data" || name === "blob") return value;
    if (name === "resource") return cleanContent(value, cleaning);
    const text = name === "text" ? tryJson(value) : undefined;
    if (!isString(text)) return cleanJson(value, cleaning) ?? "null";
    const safe = cleanText(text, cleaning);
    return safe === text ? value : JSON.stringify(safe);
  });
}

function cleanToolResult(result: string, cleaning: Cleaning): string {
  const safe = withChildren(withFiniteNumbers(result), (value, name) => {
    if (name === "content" && value.startsWith("[")) return withChildren(value, (item) => cleanContent(item, cleaning));
    return cleanJson(value, cleaning) ?? "null";
  });
  return withMember(safe, ["_meta", "request_id"], JSON.stringify(cleaning.requestId));
}

function withRequestId(errors: string, protocol: Protocol, id: string): string {
  if (protocol === "graphql")
    return errors.startsWith("[")
      ? withChildren(errors, (one) => withMember(one, ["extensions", "request_id"], id))
      : errors;
  const isWrapped = protocol === "trpc" && spanAt(errors, ["json"]) !== undefined;
  return withMember(errors, [...(isWrapped ? ["json"] : []), "data", "request_id"], id);
}

/** The answer with the errors at `members` cleaned of internals, and with the request id where the protocol puts it. */
export function cleanProtocolErrors(text: string, members: Span[], protocol: Protocol, cleaning: Cleaning): string {
  return withSpans(text, members, (value, name) => {
    if (name === "result") return cleanToolResult(value, cleaning);
    const safe = cleanJson(value, cleaning) ?? "null";
    return name === "extensions" ? safe : withRequestId(safe, protocol, JSON.stringify(cleaning.requestId));
  });
}

/** An error event of no known protocol. Only an `error` object gains the request id, since some clients refuse unknown members. */
export function cleanPlainError(text: string, cleaning: Cleaning): string {
  const safe = cleanText(text, cleaning);
  if (!/^\s*\{/.test(safe)) return safe;
  const original = withFiniteNumbers(text);
  return withChildren(safe, (value, name) => {
    if (name === "error" && value.startsWith("{"))
      return withMember(value, ["request_id"], JSON.stringify(cleaning.requestId));
    // A client takes an empty error for none.
    const before = value === '""' && /^error(_?text)?$/i.test(name) ? spanAt(original, [name]) : undefined;
    return before ? (cleanJson(original.slice(before.start, before.end), cleaning) ?? value) : value;
  });
}
