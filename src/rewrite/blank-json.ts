import { isList, isObject, tryJson } from "../util/json.ts";
import { scanJson, stringOf } from "../util/json-syntax.ts";
import type { Privacy } from "./privacy.ts";
import { foldName } from "./read/members.ts";
import { scrubInPlace } from "./scrub.ts";
import { survey } from "./survey.ts";

/** A text that is cut off ends within this many characters of its last whole token. */
const MAX_CUT_TOKEN = 6;
/** What a value that goes leaves behind, by its first character. A client that checks types still reads it. */
const BLANKS: Record<string, string> = { '"': '""', "{": "{}", "[": "[]" };

/** An object or a list that is open, with the parsed value that it spells. */
interface Container {
  value: unknown;
  /** Folded. The items of a list go by the list's name. */
  name: string;
  isList: boolean;
  key: string;
  index: number;
}

function childOf({ value, key, index }: Container): unknown {
  if (isList(value)) return value[index];
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}

/**
 * JSON with its unsafe values blanked and all else as it was written, or `undefined` if it is not JSON. `standIn`
 * replaces a `message` of which nothing is left.
 */
export function blankJson(text: string, status: number, known: Privacy, standIn = ""): string | undefined {
  const json = tryJson(text);
  if (json === undefined) return undefined;
  const { drops, privacy } = survey(json, status, known);
  const pieces: string[] = [];
  const open: Container[] = [{ value: [json], name: "", isList: true, key: "", index: 0 }];
  let copied = 0;
  let dropping: { start: number; depth: number } | undefined;
  const replace = (start: number, end: number, replacement: string): void => {
    pieces.push(text.slice(copied, start), replacement);
    copied = end;
  };
  const scrub = (name: string, start: number, end: number): string => {
    const value = stringOf(text, start, end);
    const safe = scrubInPlace(name, value, status, privacy);
    if (safe !== value) replace(start, end, JSON.stringify(safe || (name === "message" ? standIn : "")));
    return value;
  };

  scanJson(text, ({ kind, start, end }) => {
    const parent = open.at(-1);
    if (dropping) {
      if (kind === "open") dropping.depth++;
      if (kind === "close") dropping.depth--;
      if (dropping.depth > 0) return;
      replace(dropping.start, end, BLANKS[text[dropping.start] ?? ""] ?? "");
      dropping = undefined;
    } else if (kind === "close" || !parent) open.pop();
    else if (kind === "name") parent.key = scrub("key", start, end);
    else {
      const name = parent.isList ? parent.name : foldName(parent.key);
      const isDropped = !parent.isList && drops.get(parent.value)?.has(parent.key);
      if (isDropped && kind === "open") dropping = { start, depth: 1 };
      else if (isDropped) replace(start, end, BLANKS[text[start] ?? ""] ?? "0");
      else if (kind === "string") scrub(name, start, end);
      else if (kind === "open")
        open.push({ value: childOf(parent), name, isList: text[start] === "[", key: "", index: 0 });
      parent.index++;
    }
  });
  return pieces.join("") + text.slice(copied);
}

/** The start of a longer JSON text, closed so that it parses. `undefined` if it is not the start of any. */
export function closedJson(text: string): string | undefined {
  const closers: string[] = [];
  let whole = 0;
  let last = "open";
  const fault = scanJson(text, ({ kind, start, end }) => {
    if (kind === "open") closers.push(text[start] === "{" ? "}" : "]");
    if (kind === "close") closers.pop();
    whole = end;
    last = kind;
  });
  if (fault === undefined) return text;
  if (fault < text.length - MAX_CUT_TOKEN) return undefined;
  // What was cut off is judged by its start.
  const tail = JSON.stringify(text.slice(whole).replace(/^[\s,:]*"?/, ""));
  const member = closers.at(-1) === "}" ? `"cut":${tail}` : tail;
  const comma = last === "open" ? "" : ",";
  const rest = last === "name" ? `:${tail}` : comma + member;
  return text.slice(0, whole) + rest + closers.reverse().join("");
}
