import { ConfigError } from "../errors/config-error.ts";
import { isList, isObject, isString, tryJson } from "../util/json.ts";
import { positionIn, scanJson } from "../util/json-syntax.ts";
import { decodeText, messageOf } from "../util/text.ts";
import { fromUtf8 } from "../util/utf8.ts";

// Parsing YAML takes over twenty times its size in memory, and JSON four times.
const MAX_YAML = 4 * 1024 * 1024;
const CURLY_QUOTE = /[\u2018-\u201f]/;
const PROSE = /^(description|summary|title|examples?|info|externalDocs|tags|responses|x-(?!gateway$).*)$/;

export function unreadable(fix: string): ConfigError {
  return new ConfigError("openapi", fix);
}

/** What a Markdown fence holds. The lines before it are left blank, so that line numbers stay true. */
function unfenced(text: string): string {
  const fence = /^(```+|~~~+)[\w ]*\n/m.exec(text);
  if (!fence || /^\s*[{]|^["']?openapi["']?\s*:/m.test(text.slice(0, fence.index))) return text;
  const start = fence.index + fence[0].length;
  const end = text.indexOf(`\n${fence[1]}`, start);
  return text.slice(0, start).replace(/[^\n]/g, "") + text.slice(start, end < 0 ? undefined : end);
}

/** A web page turns spaces into no-break ones. Where that has reached the syntax, all of them are spaces again. */
function withPlainSpaces(text: string): string {
  const inSyntax = /^[ -]*\u00a0|^[ -]*["']?[\w$/{}.-]{1,200}["']?:\u00a0|["\]}][,:]\u00a0/m;
  return text.includes("\u00a0") && inSyntax.test(text) ? text.replaceAll("\u00a0", " ") : text;
}

/** JSON with its comments and closing commas blanked, so that every other character keeps its place. */
function strictJson(text: string): string {
  const blank = (token: string): string => (token.startsWith('"') ? token : token.replace(/[^\n]/g, " "));
  return text
    .replace(/"[^"\\\n]*(?:\\.[^"\\\n]*)*"|\/\/[^\n]*|\/\*[\s\S]*?\*\//g, blank)
    .replace(/"[^"\\\n]*(?:\\.[^"\\\n]*)*"|,(?=\s*[\]}])/g, blank);
}

function causeOfFault(character: string | undefined): string {
  if (!character) return "it ends too soon";
  if (CURLY_QUOTE.test(character)) return "a curly quote stands where a straight one belongs";
  return `${JSON.stringify(character)} cannot stand`;
}

async function parseText(saved: string): Promise<unknown> {
  const whole = tryJson(saved);
  if (isObject(whole)) return whole;
  const text = withPlainSpaces(unfenced(saved.replace(/\r\n?/g, "\n")));
  const looksLikeJson = /^\s*(\{\s*(["\u201c]|\/[/*])|\/[/*])/.test(text);
  if (!looksLikeJson) return parseYaml(text);
  const json = strictJson(text);
  const fault = scanJson(json);
  if (fault === undefined) return JSON.parse(json);
  // YAML's flow style looks like JSON and allows more, but it would take curly quotes for part of a name.
  const value = CURLY_QUOTE.test(json[fault] ?? "") ? undefined : await parseYaml(text).catch(() => undefined);
  if (value !== undefined) return value;
  throw unreadable(`is neither JSON nor YAML: ${causeOfFault(json[fault])} at ${positionIn(json, fault)}`);
}

async function parseYaml(text: string): Promise<unknown> {
  if (text.length > MAX_YAML) throw unreadable("is over 4 MB of YAML, which a Worker cannot parse; convert it to JSON");
  const { loadYaml } = await import("./yaml.ts");
  try {
    return loadYaml(text);
  } catch (error) {
    const [cause = ""] = messageOf(error).split("\n", 1);
    throw unreadable(`is neither JSON nor YAML: ${cause.replace(/\((\d+):(\d+)\)$/, "at line $1 column $2")}`);
  }
}

/** Where a character was lost to a wrong encoding, unless that is only in prose. */
function damagedPlace(node: unknown, place: string, seen: Set<unknown>): string | undefined {
  if (isString(node)) return node.includes("\ufffd") ? place : undefined;
  if ((!isObject(node) && !isList(node)) || seen.has(node)) return undefined;
  seen.add(node);
  for (const [key, value] of Object.entries(node)) {
    if (PROSE.test(key) && !place.endsWith(".properties")) continue;
    const damaged = damagedPlace(key, place, seen) ?? damagedPlace(value, `${place}.${key}`, seen);
    if (damaged) return damaged;
  }
  return undefined;
}

/** Parses a document from an object, text or bytes, however an editor or a web page has left it. */
export async function parseSource(source: string | object): Promise<unknown> {
  const bytes = source instanceof ArrayBuffer ? new Uint8Array(source) : source;
  const text = bytes instanceof Uint8Array ? (decodeText(bytes) ?? fromUtf8(bytes)) : bytes;
  if (!isString(text)) return text;
  if (text.includes("\0")) throw unreadable("the file is UTF-16 but was read as UTF-8; save it as UTF-8");
  if (text.trim() === "") throw unreadable("the file is empty; save the document in it");
  const root = await parseText(text.replace(/^\ufeff/, "")).catch((error) => {
    // In Shift-JIS and its like, the second byte of a character can be a backslash, which breaks the syntax.
    const lost = text.indexOf("\ufffd");
    throw lost < 0 ? error : unreadable(`is not UTF-8 at ${positionIn(text, lost)}; save the file as UTF-8`);
  });
  if (root === null) throw unreadable("the file has nothing but comments; save the document in it");
  const damaged = text.includes("\ufffd") ? damagedPlace(root, "openapi", new Set()) : undefined;
  if (damaged) throw new ConfigError(damaged, "has a character that is not UTF-8; save the file as UTF-8");
  return root;
}
