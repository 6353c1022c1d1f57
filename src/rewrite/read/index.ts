import { type FieldError, MAX_FIELDS } from "../../errors/error.ts";
import { isList, isObject, isString, isTextList, type JsonObject, tryJson } from "../../util/json.ts";
import { cleanPart } from "../clean-part.ts";
import { showsInternals } from "../internals.ts";
import { readFieldMap } from "./field-map.ts";
import { withoutStructName } from "./field-path.ts";
import { readIssueLists, readSingleIssue } from "./issue-list.ts";
import { readJavaText } from "./java-text.ts";
import { firstText, isInvalidInput, type Members, membersOf, nameList, type ReaderState, valuesAt } from "./members.ts";
import { readNameList } from "./name-list.ts";
import { plainWords, withLineBreaks } from "./plain-words.ts";
import { readProse } from "./prose.ts";
import { isErrorItems, isStatusPhrase, readCode, readMessage } from "./summary.ts";
import { readXml } from "./xml.ts";

/** What an origin's error says. Nothing here has been checked for internals yet. */
export interface ParsedError {
  message?: string;
  code?: string;
  fields: FieldError[];
  /** The fields were read out of sentences or a bare list, so they may be names of something else. */
  areFieldsGuessed: boolean;
  details?: JsonObject;
  upgradeUrl?: string;
  /** The shape that `code` came in, where that shape is an envelope. */
  envelope?: "nested" | "flat" | "problem";
  /** The `error` member of a flat body. */
  flatName?: string;
  /** The parsed body, and the parts of it that became `fields`. */
  json?: unknown;
  used?: ReadonlySet<unknown>;
}

function readSentences(json: unknown, error: Members, status: number, state: ReaderState): FieldError[] {
  const listed = valuesAt(error, nameList("errors message messages problems details detail error"));
  const embedded = membersOf(error.get("embedded")).get("errors");
  for (const list of [json, ...listed, embedded].filter(isList)) {
    const texts = list.slice(0, MAX_FIELDS).map((item) => (isString(item) ? item : membersOf(item).get("message")));
    const fields = isTextList(texts) ? readProse(texts, true) : [];
    if (fields.length > 0) return fields;
  }
  const others = nameList("details detail description error cause reason").map((name) => firstText(error, [name]));
  const sentences = [readMessage(json, status, state.used), ...others].filter(isString).map(plainWords);
  const read = (text: string): FieldError[] => {
    const fields = readJavaText(text);
    // A dump cut into clauses could slip past the check for internals one clause at a time.
    const clean = showsInternals(text) ? cleanPart(text) : text;
    return fields.length > 0 || clean === undefined ? fields : readProse([clean], false);
  };
  return sentences.map(read).find((fields) => fields.length > 0) ?? [];
}

/** Tries the shapes from the most explicit to the least. The first to find anything wins. */
function readStatedFields(json: unknown, error: Members, state: ReaderState): FieldError[] {
  const listed = readIssueLists(json, state);
  if (listed.length > 0) return listed;
  const mapped = readFieldMap(json, state);
  return mapped.length > 0 ? mapped : readSingleIssue(error, state);
}

function guessFields(json: unknown, error: Members, status: number, state: ReaderState): FieldError[] {
  const named = readNameList(error, readMessage(json, status, state.used), state);
  return named.length > 0 ? named : readSentences(json, error, status, state);
}

export const HTML =
  /<(?:!doctype html|\/?(?:html|head|h[1-6]|div|pre|script|style|center|table|br|hr)[\s>/]|\/(?:p|b|a|span)>)|<\/body>/;
const SNAKE_CASE = /^[a-z][a-z\d]*(?:_[a-z\d]+)*$/;

/** An error's body as JSON, as the JSON that its XML would have been, or as a message. */
export function parseBody(whole: string): unknown {
  const text = whole.trim();
  const json = tryJson(text);
  if (json !== undefined) return json;
  // Cut-off JSON, a page or binary data: none of it is a message.
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what tells binary data from text
  if (/^(\{|\[\s*["{[])|[\0-\x08\x0e-\x1f]/.test(text)) return undefined;
  if (/^<(\w+:)?Envelope|<\?xml[^>]{0,200}>\s*<(\w+:)?Envelope/.test(text)) return readXml(text);
  const lines = withLineBreaks(text);
  if (HTML.test(lines.toLowerCase())) return undefined;
  if (text.startsWith("<")) return readXml(text);
  return lines;
}

/** The object that describes the error: the body, or the one that it wraps. */
function errorIn(json: unknown): Members {
  const root = membersOf(isList(json) ? json[0] : json);
  const wrapped = valuesAt(root, nameList("error fault detail apierror errorresponse")).find(isObject);
  const inner = membersOf(wrapped);
  if (isObject(inner.get("json"))) return membersOf(inner.get("json"));
  return wrapped ? inner : root;
}

function envelopeOf(root: Members, error: Members, code: string | undefined): ParsedError["envelope"] {
  if (code === undefined || code !== error.get("code") || !SNAKE_CASE.test(code)) return undefined;
  if (isObject(root.get("error"))) return isString(error.get("message")) ? "nested" : undefined;
  if (isString(root.get("error")) && isString(root.get("message"))) return "flat";
  return isString(root.get("title")) && root.has("status") ? "problem" : undefined;
}

function distinct(fields: FieldError[]): FieldError[] {
  return [...new Map(fields.map((field) => [`${field.in} ${field.path} ${field.message}`, field])).values()];
}

/** Reads an error body by its structure, whatever its `Content-Type` claims. Linear in its size. */
export function parseError(json: unknown, status: number): ParsedError {
  const root = membersOf(json);
  const error = errorIn(json);
  const state: ReaderState = { invalidInput: isInvalidInput(status), used: new Set() };
  const stated = status < 500 ? readStatedFields(json, error, state) : [];
  const fields = stated.length === 0 && state.invalidInput ? guessFields(json, error, status, state) : stated;

  const listed = error.get("errors") ?? [error.get("data")].find(isErrorItems);
  const first = isList(listed) && (!state.used.has(listed) || !state.invalidInput) ? membersOf(listed[0]) : undefined;
  const code = readCode(error, status) ?? readCode(root, status) ?? (first && readCode(first, status));
  const message = readMessage(json, status, state.used);
  const details = error.get("details") ?? root.get("details");
  return {
    // The fields say more than "Bad Request" does.
    message: fields.length > 0 && isStatusPhrase(message ?? "", status) ? undefined : message,
    code,
    fields: withoutStructName(distinct(fields).slice(0, MAX_FIELDS)),
    areFieldsGuessed: stated.length === 0 || isList(error.get("params")),
    details: isObject(details) && !state.used.has(details) && !state.used.has(json) ? details : undefined,
    upgradeUrl: [error, root, membersOf(details)].map((members) => firstText(members, ["upgradeurl"])).find(isString),
    envelope: envelopeOf(root, error, code),
    flatName: firstText(root, ["error"]),
    json,
    used: state.used,
  };
}
