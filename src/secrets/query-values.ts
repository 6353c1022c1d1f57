import { pairsOf } from "../util/http/pairs.ts";
import { getOrCreate } from "../util/maps.ts";
import { unescaped } from "../util/text.ts";
import { MASK, withBytesRead } from "./mask.ts";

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

/** Where an origin has cut what it quotes. */
const CUT = /(\.{3}|…)/;

interface Word {
  /** Without case or accents. */
  folded: string;
  start: number;
  end: number;
}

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

function plainOf(text: string): string {
  return unescaped(withBytesRead(text));
}

/** Capitals come last, since they join more spellings: `ß` and `ss`, `ς` and `σ`. */
function fold(word: string): string {
  return word.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().toUpperCase();
}

function wordsIn(text: string): Word[] {
  // The letters in the escapes of tabs and returns would join the next word.
  const found = text.replace(/\\[rt]/g, "  ").matchAll(WORD);
  return Array.from(found, ({ 0: word, index }) => ({ folded: fold(word), start: index, end: index + word.length }));
}

function trieOf(values: string[]): WordNode {
  const root = emptyNode();
  // An origin may name just one item of a list, and a page is read without its tags.
  for (const value of values.map(plainOf).flatMap((whole) => [whole, ...whole.split(/[,|\n]|<[^<>]*>/)])) {
    let node = root;
    for (const { folded } of wordsIn(value)) node = getOrCreate(node.next, folded, emptyNode);
    node.isEnd = true;
  }
  return root;
}

/** The last word of the longest value that starts at `first`. */
function endOfValue(words: Word[], first: number, root: WordNode): Word | undefined {
  let end: Word | undefined;
  let node: WordNode | undefined = root;
  for (let at = first; node && at < words.length; at++) {
    node = node.next.get(words[at]?.folded ?? "");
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
    const plain = plainOf(text);
    const words = wordsIn(plain);
    let result = "";
    let copied = 0;
    for (const [first, { start }] of words.entries()) {
      const last = start < copied ? undefined : endOfValue(words, first, root);
      if (!last) continue;
      result += plain.slice(copied, start) + MASK;
      copied = last.end;
    }
    return copied === 0 ? text : result + plain.slice(copied);
  };
}

/** Masks as many words at one edge of a text as stand together in `known`. */
function maskEdge(text: string, edge: "start" | "end", known: string): string {
  const words = wordsIn(text);
  let part = "";
  let from = text.length;
  let to = 0;
  for (const { folded, start, end } of edge === "start" ? words : words.reverse()) {
    part = edge === "start" ? `${part} ${folded}` : `${folded} ${part}`;
    if (!known.includes(part.trim())) break;
    from = Math.min(from, start);
    to = Math.max(to, end);
  }
  return to === 0 ? text : text.slice(0, from) + MASK + text.slice(to);
}

function maskBesideCuts(text: string, known: string): string {
  const plain = plainOf(text);
  const pieces = plain.split(CUT);
  const masked = pieces.map((piece, at) => {
    // After a closed quotation, the origin's own sentence goes on.
    const isResumed = /["']$/.test(pieces[at - 2] ?? "") && piece.startsWith(" ");
    const rest = at === 0 || isResumed ? piece : maskEdge(piece, "start", known);
    return at === pieces.length - 1 ? rest : maskEdge(rest, "end", known);
  });
  const result = masked.join("");
  return result === plain ? text : result;
}

/** Makes a function that masks any part of these values beside an ellipsis, as in `"mysecretdi"... is not valid JSON`. */
export function excerptMasker(values: string[]): (text: string) => string {
  let known: string | undefined;
  return (text) => {
    if (!CUT.test(text)) return text;
    known ??= Array.from(wordsIn(values.map(plainOf).join(" ")), ({ folded }) => folded).join(" ");
    return maskBesideCuts(text, known);
  };
}
