import type { AuthMethod } from "../config/auth-schema.ts";
import type { Config } from "../config/compile.ts";
import { getOrCreate } from "../util/maps.ts";
import { MIN_SECRET } from "./mask.ts";

/** Of a text, this much is searched. No record keeps more of one. */
const SEARCHED = 2400;
/** A key is tried with up to this many runs of letters and digits, or marks between them. */
const MAX_PIECES = 24;
const MAX_PIECES_SEARCHED = 400;
const PIECE = /[a-z\d]+|[^a-z\d]/gi;
const ORDINARY_WORDS = ["products", "customers", "categories"];

type ShapedMethod = Extract<AuthMethod, { mode: "keys" | "format" }>;

interface KeyShapes {
  /** Finds a prefix and the letters and digits that must follow it, even in the middle of a word. */
  prefixed?: RegExp;
  /** One for each method that has to be asked about a text. */
  tests: ((text: string) => boolean)[];
}

function hasBody(token: string, prefix: string, length: number | undefined): boolean {
  if (!token.startsWith(prefix)) return false;
  const body = token.slice(prefix.length);
  return length === undefined ? body !== "" : body.length === length && /^[a-z\d]+$/i.test(body);
}

export function hasKeyShape(method: ShapedMethod, token: string): boolean {
  const shaped = (method.prefix ?? [""]).some((prefix) => hasBody(token, prefix, method.length));
  // For `keys` a pattern admits more keys; for `format` it is one more thing to meet.
  if (method.mode === "keys") return shaped || method.pattern?.test(token) === true;
  return shaped && method.pattern?.test(token) !== false;
}

/** A shape that ordinary words fit would hide every path, so its keys must look random too. */
function testFor(method: ShapedMethod): (text: string) => boolean {
  const isLoose = ORDINARY_WORDS.some((word) => hasKeyShape(method, word));
  if (!isLoose) return (text) => hasKeyShape(method, text);
  return (text) => /\d|[A-Z]{2}/.test(text) && !text.includes("/") && hasKeyShape(method, text);
}

function compileShapes({ table }: Config): KeyShapes {
  const prefixed = new Set<string>();
  const tests: KeyShapes["tests"] = [];
  for (const method of new Set([table.fallback, ...table.routes].flatMap((route) => route.auth))) {
    if (method.mode !== "keys" && method.mode !== "format") continue;
    const { prefix = [], length, pattern } = method;
    const isFixed = prefix.length > 0 && length !== undefined;
    if (isFixed) for (const start of prefix) prefixed.add(`${start.replace(/[.+]/g, "\\$&")}[a-zA-Z\\d]{${length},}`);
    if (pattern || (!isFixed && (prefix.length > 0 || length !== undefined))) tests.push(testFor(method));
  }
  return { prefixed: prefixed.size > 0 ? new RegExp([...prefixed].join("|"), "g") : undefined, tests };
}

const byConfig = new WeakMap<Config, KeyShapes>();

function shapesOf(config: Config): KeyShapes {
  return getOrCreate(byConfig, config, () => compileShapes(config));
}

/** The longest key that starts with the first piece. It has a slash only if it has capitals too, as base64 has. */
function keyAt(pieces: string[], { tests }: KeyShapes): string | undefined {
  let key: string | undefined;
  let text = "";
  for (const [index, piece] of pieces.entries()) {
    const startsName = piece === "/" && /^[a-z]{4,}$/.test(pieces[index + 1] ?? "");
    if (startsName && key !== undefined) break;
    text += piece;
    const mayBeKey = text.length >= MIN_SECRET && (!text.includes("/") || /[A-Z]/.test(text));
    if (mayBeKey && tests.some((test) => test(text))) key = text;
  }
  return key;
}

/** The keys in a text that a prefix and a length give away. No ordinary word is taken for one of these. */
export function prefixedKeysIn(text: string, config: Config): string[] {
  const { prefixed } = shapesOf(config);
  return (prefixed && text.slice(0, SEARCHED).match(prefixed)) ?? [];
}

/** Whatever in a decoded path some route would take for a key. */
export function keysInPath(path: string, config: Config): string[] {
  const shapes = shapesOf(config);
  const keys = prefixedKeysIn(path, config);
  if (shapes.tests.length === 0) return keys;
  const pieces = (path.slice(0, SEARCHED).match(PIECE) ?? []).slice(0, MAX_PIECES_SEARCHED);
  for (let start = 1; start < pieces.length; start++) {
    const key = keyAt(pieces.slice(start, start + MAX_PIECES), shapes);
    if (key !== undefined) keys.push(key);
  }
  return keys.sort((a, b) => b.length - a.length);
}
