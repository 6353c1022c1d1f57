import { pairsOf } from "../util/http/pairs.ts";
import { getOrCreate } from "../util/maps.ts";
import { unescaped } from "../util/text.ts";
import { MASK } from "./mask.ts";

/** The longest URL that Cloudflare takes. */
const MAX_QUERY = 16 * 1024;
/** So many words of a value are a repeat of it, even where the rest has been cut off. */
const ENOUGH_WORDS = 6;

/** Parameters that choose among an API's own names. Its messages use those words whether or not they were sent. */
const CHOOSES_NAME =
  /^\$?(?:expand|include|exclude|embed|populate|fields?|select|(?:sort|order|group)(?:_?by)?|format|view|type|status)(?:\[[\w.]*\])?$/i;
const NAMES = /^[a-z_.,:*()-]+$/i;
const CHOOSES_PAGE = /^(?:page|per_?page|page_?size|limit|offset)$/i;
const FLAG = /^(?:true|false|0|1|)$/;

/** Some scripts put no space between words, so each of their characters counts as one. */
const UNSPACED = String.raw`\u0e00-\u0eff\u3040-\ud7ff`;
const WORD = new RegExp(String.raw`[${UNSPACED}]|\p{N}+|(?:(?![${UNSPACED}])[\p{L}\p{M}])+`, "gu");

/** A trie of the values' words. */
interface WordNode {
  isEnd: boolean;
  next: Map<string, WordNode>;
}

function emptyNode(): WordNode {
  return { isEnd: false, next: new Map() };
}

function isCallersOwn(name: string, value: string): boolean {
  if (CHOOSES_NAME.test(name)) return !NAMES.test(value) && !FLAG.test(value);
  return CHOOSES_PAGE.test(name) ? !/^\d{0,4}$/.test(value) : !FLAG.test(value);
}

/** The values in a query that may be the caller's own data, as they were sent. */
export function queryValues(query: string): string[] {
  return pairsOf(query.slice(0, MAX_QUERY), "&").flatMap(([name, value, piece]) => {
    if (!piece.includes("=")) return name;
    return isCallersOwn(unescaped(name), unescaped(value)) ? value : [];
  });
}

/** The same length, with spaces for the escapes of tabs and returns, whose letters would join the next word. */
function wordsIn(text: string): RegExpExecArray[] {
  return [...text.replace(/\\[rt]/g, "  ").matchAll(WORD)];
}

function trieOf(values: string[]): WordNode {
  const root = emptyNode();
  // An origin may name just one item of a list, and a page is read without its tags.
  for (const value of values.map(unescaped).flatMap((whole) => [whole, ...whole.split(/[,|\n]|<[^<>]*>/)])) {
    let node = root;
    for (const [word] of wordsIn(value)) node = getOrCreate(node.next, word.toLowerCase(), emptyNode);
    node.isEnd = true;
  }
  return root;
}

/** The last word of the longest value that starts at `first`. */
function endOfValue(words: RegExpExecArray[], first: number, root: WordNode): RegExpExecArray | undefined {
  let end: RegExpExecArray | undefined;
  let node: WordNode | undefined = root;
  for (let at = first; node && at < words.length; at++) {
    node = node.next.get(words[at]?.[0].toLowerCase() ?? "");
    if (node && (node.isEnd || at - first + 1 >= ENOUGH_WORDS)) end = words[at];
  }
  return end;
}

/**
 * Makes a function that masks these values in a text. It compares whole words, so a value is found whatever the origin
 * has done to its spaces, capitals and escapes, and a short one does not tear up longer words.
 */
export function valueMasker(values: string[]): (text: string) => string {
  const root = trieOf(values);
  return (text) => {
    const plain = unescaped(text);
    const words = wordsIn(plain);
    let result = "";
    let copied = 0;
    for (const [first, { index }] of words.entries()) {
      const end = index < copied ? undefined : endOfValue(words, first, root);
      if (!end) continue;
      result += plain.slice(copied, index) + MASK;
      copied = end.index + end[0].length;
    }
    return copied === 0 ? text : result + plain.slice(copied);
  };
}
