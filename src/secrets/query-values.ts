import { pairsOf } from "../util/http/pairs.ts";
import { getOrCreate } from "../util/maps.ts";
import { percentDecode, unescaped } from "../util/text.ts";
import { MASK } from "./mask.ts";
import { plainOf, STRAY_BYTE, type Word, wordsIn } from "./words.ts";

/** The longest URL that Cloudflare takes. */
const MAX_QUERY = 16 * 1024;
/** So many words of a value are a repeat of it, even where the rest has been cut off. */
const ENOUGH_WORDS = 6;

/** Parameters that choose among an API's own names. Its messages use those words whether or not they were sent. */
const CHOOSES_NAME =
  /^\$?(?:(?:expand|include|exclude|embed|field)s?|with|populate|select|(?:sort|order|group)(?:_?by|ing)?|format|view|type|status)(?:\[[\w.]*\])?$/i;
const NAME = /^[ +]?[a-z_.:*!$=/()-]+\d?(?:[ +](?:asc|desc))?$/i;
const CHOOSES_PAGE = /^(?:page(?:\[\w+\])?|per_?page|page_?size|limit|offset)$/i;
/** Errors use these whatever was sent, so masking one would hide nothing and split a group. */
const COMMON_WORD =
  /^(?:[01]|true|false|null|an?|the|this|that|not?|such|and|or|is|are|was|be|has|does|must|in|on|at|of|to|for|by|with|from|found|invalid|missing|required|unknown|failed|status|(?:exist|error|message|code|request|id|name|type|value|field|account|customer|user|order|item|product)s?)$/i;
const BETWEEN_PARTS = /[^\p{L}\p{M}\p{N}]+/u;
/** Words alone would leave these marks behind. Fewer than three characters are any sentence's punctuation. */
const MARK_AT_EDGE = /^(?=.{3})(?:[^\p{L}\p{M}\p{N}+ ]|.*[^\p{L}\p{M}\p{N}+ ]$)/su;

/** A trie of the values' words. */
interface WordNode {
  isEnd: boolean;
  next: Map<string, WordNode>;
}

function emptyNode(): WordNode {
  return { isEnd: false, next: new Map() };
}

/** The values in a query that may be the caller's own data, as they were sent. */
export function queryValues(query: string): string[] {
  const values = pairsOf(query.slice(0, MAX_QUERY), "&").flatMap(([sentName, value, piece]) => {
    if (!piece.includes("=")) return sentName;
    const name = unescaped(sentName);
    if (CHOOSES_NAME.test(name)) return value.split(/,|%2c/i).filter((item) => !NAME.test(unescaped(item)));
    return CHOOSES_PAGE.test(name) && /^\d{0,4}$/.test(value) ? [] : value;
  });
  return values.filter((value) => value !== "" && !COMMON_WORD.test(value));
}

/** An origin that parses a number drops the zeros before it. */
function keyOf(folded: string): string {
  return folded.replace(/^0+(?=\d)/, "");
}

/** An origin may name any one part of a value, be that a list, a filter or a sentence. */
function trieOf(values: string[]): WordNode {
  const root = emptyNode();
  for (const part of new Set(values.flatMap((whole) => [whole, ...whole.split(BETWEEN_PARTS)]))) {
    const words = wordsIn(part);
    if (words.every(({ folded }) => COMMON_WORD.test(folded))) continue;
    let node = root;
    for (const { folded } of words) node = getOrCreate(node.next, keyOf(folded), emptyNode);
    node.isEnd = true;
  }
  return root;
}

/** The last word of the longest value that starts at `first`. */
function endOfValue(words: Word[], first: number, root: WordNode): Word | undefined {
  let end: Word | undefined;
  let node: WordNode | undefined = root;
  for (let at = first; node && at < words.length; at++) {
    node = node.next.get(keyOf(words[at]?.folded ?? ""));
    if (node && (node.isEnd || at - first + 1 >= ENOUGH_WORDS)) end = words[at];
  }
  return end;
}

function maskWords(text: string, root: WordNode, shortest: number): string {
  const words = wordsIn(text);
  let result = "";
  let copied = 0;
  for (const [first, { start }] of words.entries()) {
    const last = start < copied ? undefined : endOfValue(words, first, root);
    if (!last || last.end - start < Math.min(shortest, text.length)) continue;
    result += text.slice(copied, start) + MASK;
    copied = last.end;
  }
  return result + text.slice(copied);
}

/** In one pass, so that no value is found in the mask of another. */
function maskExactly(text: string, values: string[]): string {
  const present = values.filter((value) => text.includes(value)).sort((a, b) => b.length - a.length);
  if (present.length === 0) return text;
  const patterns = present.map((value) => value.replace(/\W/g, "\\$&"));
  return text.replace(new RegExp(patterns.join("|"), "g"), MASK);
}

/**
 * Makes a function that masks these values in a text. It compares whole words, so a value is found whatever the origin
 * has done to its spaces, capitals and escapes, and a short one does not tear up longer words. A repeat of fewer than
 * `shortest` characters stays, unless it is the whole text.
 */
export function valueMasker(values: string[], shortest = 1): (text: string) => string {
  if (values.length === 0) return (text) => text;
  // An origin that expects UTF-8 puts a mark in place of any other byte.
  const lossy = values.map((value) => percentDecode(value).replace(STRAY_BYTE, "\ufffd"));
  const readings = [...new Set([...values, ...lossy].map(plainOf))];
  const root = trieOf(readings);
  const marked = readings.filter((value) => MARK_AT_EDGE.test(value));
  return (text) => {
    const plain = plainOf(text);
    const masked = maskWords(maskExactly(plain, marked), root, shortest);
    return masked === plain ? text : masked;
  };
}
