import { phraseOf } from "../../errors/status.ts";
import { isList, isObject, isString } from "../../util/json.ts";
import {
  embeddedJson,
  firstText,
  foldName,
  isIdentifier,
  MAX_DEPTH,
  type Members,
  membersOf,
  nameList,
} from "./members.ts";

const MESSAGES = nameList(`
  errordescription usermessage message msg errormessage errormsg detail error err faultstring description reason errors
  errormessages messages problems details embedded title errorsummary statusmessage summary text info nonfielderrors
  hydra:description explanation errortext errordetail errorreason statustext hint`);
/** Objects that only wrap the error, as tRPC's `json` and SOAP's `Body` do. */
const WRAPPERS = nameList("json data body raw fault response result meta status odata.error apierror errorresponse");
const SOURCES = [...MESSAGES, ...WRAPPERS];
const CODES = nameList("code errorcode error err faultcode errortype status reason type");
const MAX_JOINED = 5;

/** Whether the text tells no more than the status does. */
export function isStatusPhrase(text: string, status: number): boolean {
  const folded = foldName(text.replace(/^\d{3}:? /, ""));
  return folded === foldName(phraseOf(status)) || /^(error|fail(ed|ure)?|unprocessablecontent)$/.test(folded);
}

/** Whether a list whose name says nothing is one of errors. */
export function isErrorItems(value: unknown): value is unknown[] {
  return isList(value) && value.length > 0 && value.every((item) => membersOf(item).has("message"));
}

function isMachineName(text: string): boolean {
  return isIdentifier(text) && /_|\.\w|[a-z][A-Z]|^[A-Z\d-]+$/.test(text);
}

/** The most telling sentence in a body. Parts in `used` were read as field errors and are passed over. */
export function readMessage(node: unknown, status: number, used: ReadonlySet<unknown>, depth = 0): string | undefined {
  if (depth > MAX_DEPTH / 2 || used.has(node)) return undefined;
  const inner = (value: unknown): string | undefined => readMessage(value, status, used, depth + 1);
  if (isString(node)) {
    const embedded = embeddedJson(node);
    return embedded === undefined ? node.trim() || undefined : inner(embedded);
  }
  if (isList(node)) return [...new Set(node.slice(0, MAX_JOINED).map(inner))].filter(isString).join("; ") || undefined;

  const members = membersOf(node);
  let stock: string | undefined;
  for (const name of SOURCES) {
    const value = members.get(name);
    if (value === undefined || (WRAPPERS.includes(name) && !isObject(value) && !isErrorItems(value))) continue;
    // OData has `message: { lang, value }`.
    const text = (name === "message" && firstText(membersOf(value), ["value"])) || inner(value);
    if (text === undefined || (/^(error|err|reason)$/.test(name) && isMachineName(text))) continue;
    // One word in `error` is a name for the failure, and a later member may have the sentence.
    if (!isStatusPhrase(text, status) && !(name === "error" && /^\w+$/.test(text))) return text;
    if (stock === undefined || isStatusPhrase(stock, status)) stock = text;
  }
  // WordPress answers `{ success: false, data: "…" }`.
  if (members.get("success") === false) stock ??= firstText(members, ["data"]);
  const [only] = depth === 0 && members.size === 1 ? members.values() : [];
  return stock ?? (isString(only) && only.trim().includes(" ") ? inner(only) : undefined);
}

/** The origin's own name for the error, in whatever member it keeps it. */
export function readCode(error: Members, status: number): string | undefined {
  const inner = membersOf(error.get("extensions") ?? error.get("data"));
  const plain = (text: string): boolean => isIdentifier(text) && text !== String(status) && text !== "about:blank";
  const stated = firstText(error, CODES.slice(0, 2), plain) ?? firstText(inner, ["code"], plain);
  const implied = firstText(error, CODES, (text) => plain(text) && isMachineName(text));
  const codes = [error.get("code"), error.get("errorcode")];
  return stated ?? implied ?? codes.find((code) => typeof code === "number" && code !== status)?.toString();
}
