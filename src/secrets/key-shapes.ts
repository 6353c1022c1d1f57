import type { AuthMethod } from "../config/auth-schema.ts";
import type { Config } from "../config/compile.ts";
import { getOrCreate } from "../util/maps.ts";
import { MIN_SECRET } from "./mask.ts";

/** Of a text, this much is searched. No record keeps more of one. */
const SEARCHED = 2400;
/** A key is tried with up to this many runs of letters and digits, or marks between them. */
const MAX_PIECES = 128;
/** The characters of all the tries in one path. What is left of the path after that is taken for a key. */
const MAX_TRIED = 1_000_000;
const PIECE = /[a-z\d]+|[^a-z\d]/gi;
const RANDOM = /\d|[A-Z]{2}/;
/** What may be joined to the front of a key, as in `/bot123456:AAH`. */
const LEADING_LETTERS = /^[a-z]{0,20}/i;
const NAME_SEGMENT = /(?:^|\/)[a-z]{4,}(?:\/|$)/;
const ORDINARY_WORDS = ["products", "customers", "categories"];

type ShapedMethod = Extract<AuthMethod, { mode: "keys" | "format" }>;

interface KeyShapes {
  /** Finds a prefix and the letters and digits that must follow it, even in the middle of a word. */
  prefixed?: RegExp;
  /** One for each method that has to be asked about a text. */
  tests: ((text: string) => boolean)[];
}

interface Search extends Pick<KeyShapes, "tests"> {
  path: string;
  pieces: Piece[];
  hasCapital: boolean;
  tried: number;
}

interface Piece {
  text: string;
  start: number;
  end: number;
  /** It is the slash before a word. */
  startsName: boolean;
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

/** A shape that ordinary words fit, alone or after a prefix, would hide paths, so its keys must look random too. */
function testFor(method: ShapedMethod): (text: string) => boolean {
  const fitsWords = ORDINARY_WORDS.some((word) => hasKeyShape(method, word));
  return (text) => {
    if (method.pattern?.test(text) === false || !hasKeyShape(method, text)) return false;
    if (fitsWords) return !text.includes("/") && RANDOM.test(text);
    // A pattern may spell a prefix too.
    const prefix = method.prefix?.find((start) => text.startsWith(start)) ?? text.match(/^[a-z]+[_-]/)?.[0] ?? "";
    const body = text.slice(prefix.length);
    if (!body.includes("/") && RANDOM.test(body)) return true;
    return !ORDINARY_WORDS.every((word) => hasKeyShape(method, prefix + word));
  };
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

/** Whether a text may be one key, as base64 with its slashes is, and not several segments of a path. */
function mayBeWhole(text: string): boolean {
  if (!text.includes("/") || /[A-Z]/.test(text)) return true;
  return /\d[a-z]/.test(text) && !NAME_SEGMENT.test(text);
}

function piecesOf(path: string): Piece[] {
  let end = 0;
  return (path.match(PIECE) ?? []).map((text, index, all) => {
    end += text.length;
    return { text, start: end - text.length, end, startsName: text === "/" && NAME_SEGMENT.test(all[index + 1] ?? "") };
  });
}

/** Where the longest key ends that has this start, in the piece `first`. 0 if there is none. */
function endOfKey(search: Search, first: number, start: number): number {
  const { path, pieces, tests } = search;
  const isJoined = start !== pieces[first]?.start;
  let keyEnd = 0;
  for (let at = first; at < first + MAX_PIECES; at++) {
    const piece = pieces[at];
    if (!piece || (piece.startsName && (keyEnd > 0 || isJoined || !search.hasCapital))) break;
    if (piece.end - start < MIN_SECRET) continue;
    const text = path.slice(start, piece.end);
    search.tried += text.length;
    if (tests.some((test) => test(text)) && mayBeWhole(text)) keyEnd = piece.end;
  }
  return keyEnd;
}

/** The first key that starts in a piece, before or among its leading letters. An ordinary word is not split. */
function keyIn(search: Search, { text, start }: Piece, index: number): [start: number, end: number] | undefined {
  const letters = text.length > 1 && RANDOM.test(text) ? (text.match(LEADING_LETTERS)?.[0].length ?? 0) : 0;
  for (let skipped = 0; skipped <= letters && skipped < text.length; skipped++) {
    if (search.tried > MAX_TRIED) return [start, search.path.length];
    const end = endOfKey(search, index, start + skipped);
    if (end > 0) return [start + skipped, end];
  }
  return undefined;
}

/** Keys that overlap are given as one too, since masking either would leave a part of the other. */
function testedKeysIn(path: string, tests: KeyShapes["tests"]): string[] {
  const search: Search = { path, pieces: piecesOf(path), hasCapital: /[A-Z]/.test(path), tests, tried: 0 };
  const keys: string[] = [];
  let from = 0;
  let to = 0;
  for (const [index, piece] of search.pieces.entries()) {
    const key = index > 0 && keyIn(search, piece, index);
    if (!key) continue;
    const [start, end] = key;
    keys.push(path.slice(start, end));
    if (start >= to) from = start;
    else if (end > to) keys.push(path.slice(from, end));
    to = Math.max(to, end);
    if (search.tried > MAX_TRIED && to === path.length) break;
  }
  return keys;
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
  keys.push(...testedKeysIn(path.slice(0, SEARCHED), shapes.tests));
  return keys.sort((a, b) => b.length - a.length);
}
