import { isList, isObject, isString, isTextList, tryJson } from "../../util/json.ts";
import { CLASS_NAME, DEBUG_NAME, ECHO_NAME } from "../private-names.ts";
import { HTML, parseBody } from "./index.ts";
import { embeddedJson, firstText, MAX_DEPTH, type Members, membersOf, nameList, valuesAt } from "./members.ts";
import { readPage } from "./page.ts";
import { plainWords } from "./plain-words.ts";
import { isStatusPhrase, readCode, readMessage } from "./summary.ts";
import { headedException, rootException } from "./trace.ts";

const MAX_TEXT = 256 * 1024;
const MAX_OBJECTS = 50;
const MAX_TEXTS = 20;
const CAUSES = nameList("cause causedby rootcause innererror innerexception inner originalerror previous");
const CLASSES = nameList("exception exceptionclass exceptiontype errortype class classname name type");
/** Where the words are when the message has none, as beside JSON-RPC's "Internal error". */
const ASIDES = nameList("detail details error description reason data cause debug");
/** What says only that something failed. */
const STOCK =
  /^(?:(?:an?|internal|server|unexpected|unknown|unhandled|error|exception|has|occurred|something|went|wrong|oops|http|status|\d{3})\b\W{0,9}){0,12}$/i;
const FIRST_MESSAGE = /"message"\s{0,9}:\s{0,9}("(?:[^"\\]|\\.){1,2000}")/i;
/** A class whose message is JSON, on one line or indented. */
const JSON_MESSAGE = /^([\w.$]{1,200}: )([[{](?:\n[\s\S]*?\n[\]}]|.*))/;

function firstTelling(texts: (string | undefined)[], status: number): string | undefined {
  return texts.find((text) => text !== undefined && !STOCK.test(text) && !isStatusPhrase(text, status));
}

/** A list of errors counts as its first, so that their number makes no other cause. */
function single(value: unknown): unknown {
  const whole = embeddedJson(value) ?? value;
  const first = isList(whole) ? whole[0] : whole;
  return embeddedJson(first) ?? first;
}

/** An error and the objects in it, the outermost first. The request that it repeats and its frames are left out. */
function objectsIn(error: unknown): Members[] {
  const objects = [membersOf(error)];
  for (const members of objects) {
    for (const [name, value] of members) {
      if (objects.length >= MAX_OBJECTS) return objects;
      const isSkipped = ECHO_NAME.test(name) || /trace|stack|frames/.test(name);
      const inner = isSkipped ? undefined : single(value);
      if (isObject(inner)) objects.push(membersOf(inner));
    }
  }
  return objects;
}

function withClass(members: Members, words: string | undefined): string | undefined {
  const name = firstText(members, CLASSES, (text) => CLASS_NAME.test(text) && text !== "Error");
  if (name === undefined || words?.includes(name)) return words;
  return words === undefined ? name : `${name}: ${words}`;
}

/** An object's message after its class, if the message tells anything. */
function sentenceOf(members: Members, status: number): string | undefined {
  const firsts = Object.fromEntries([...members].map(([name, value]) => [name, single(value)]));
  const own = firstText(members, nameList("exceptionmessage sqlmessage"));
  const words = firstTelling([own, readMessage(firsts, status, new Set())], status);
  return words && withClass(members, words);
}

/** zod's issue, whose message is the same for every field. GraphQL's errors have a path too, but no code beside it. */
function issueIn(members: Members): string | undefined {
  const path = members.get("path");
  const message = firstText(members, ["message"]);
  if (!isList(path) || !members.has("code") || message === undefined) return undefined;
  const field = path.filter(isString).join(".");
  return field ? `${field}: ${message}` : undefined;
}

function tracesIn(members: Members): string[] {
  const values = [...members].filter(([name]) => DEBUG_NAME.test(name) || CAUSES.includes(name));
  return values.map(([, value]) => (isTextList(value) ? value.join("\n") : value)).filter(isString);
}

function causeInObject(error: unknown, status: number, depth = 0): string | undefined {
  const objects = objectsIn(error);
  const inner = objects.flatMap((members) => valuesAt(members, CAUSES).map(single)).find(isObject);
  const root = inner && depth < MAX_DEPTH ? causeInObject(inner, status, depth + 1) : undefined;
  if (root !== undefined) return root;
  const traces = objects.flatMap(tracesIn).slice(0, MAX_TEXTS);
  const sentences = [...objects.map(issueIn), ...objects.map((members) => sentenceOf(members, status))];
  const asides = objects.flatMap((members) => valuesAt(members, ASIDES)).filter(isString);
  return firstTelling(
    [...traces.map((trace) => rootException(plainWords(trace))), ...sentences, ...asides, ...traces],
    status,
  );
}

function causeInPage(page: string, status: number): string | undefined {
  const { text, comments, headings } = readPage(page);
  const exception = rootException(comments) ?? rootException(text) ?? headedException(text);
  return exception ?? firstTelling(headings, status) ?? headings.find(Boolean) ?? text.trim();
}

function causeInText(text: string, status: number): string | undefined {
  if (HTML.test(text.toLowerCase())) return causeInPage(text, status);
  const words = plainWords(text);
  return rootException(words) ?? words;
}

function causeInBody(body: string, status: number): string | undefined {
  const text = body.slice(0, MAX_TEXT).trim();
  // JSON that is cut off, or has something after it, does not parse.
  const isJson = /^(?:\{|\[\s*["{[])/.test(text);
  const parsed = parseBody(text) ?? (isJson ? tryJson(text.match(FIRST_MESSAGE)?.[1] ?? "") : undefined);
  if (parsed === undefined)
    return /^[^{[]*</.test(text) && !text.includes("\0") ? causeInPage(text, status) : undefined;
  const error = isTextList(parsed) ? parsed.join("\n") : single(parsed);
  if (isString(error)) return causeInText(error, status);
  const members = membersOf(error);
  const said =
    causeInObject(error, status) ??
    withClass(members, readMessage(error, status, new Set()) ?? readCode(members, status));
  return said && causeInText(said, status);
}

/**
 * An error's words from where they name its cause: the root exception, or else its message. The rest of the text
 * follows, so that a secret which runs on can still be recognised. Nothing has been masked.
 */
export function readCause(body: string, status: number): string | undefined {
  return causeInBody(body, status)?.replace(JSON_MESSAGE, (whole, name: string, json: string) => {
    const words = causeInObject(single(tryJson(json)), status);
    return words === undefined ? whole : name + words;
  });
}
