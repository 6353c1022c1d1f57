import { unescaped } from "../util/text.ts";
import { withBytesRead } from "./mask.ts";

/** Some scripts put no space between words, so each of their characters counts as one. */
const UNSPACED = String.raw`\u0e00-\u0eff\u3040-\ud7ff`;
const WORD = new RegExp(String.raw`[${UNSPACED}]|\p{N}+|(?:(?![${UNSPACED}])[\p{L}\p{M}])+`, "gu");
/** The letters in the escapes of tabs, returns and a terminal's colours would join the next word. */
const CONTROL = /\\[rt]|(?:\p{Cc}|\\e|\\033)\[[\d;]{0,20}m/gu;
/** What is left of a URL's escapes once those of UTF-8 have been read. */
export const STRAY_BYTE = /%([89a-f][\da-f])/gi;

export interface Word {
  /** Without case or accents. */
  folded: string;
  start: number;
  end: number;
}

/** A text without its escapes. A byte that is not UTF-8 is read as Latin-1. */
export function plainOf(text: string): string {
  const plain = unescaped(withBytesRead(text));
  return plain.replace(STRAY_BYTE, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Capitals come last, since they join more spellings: `ß` and `ss`, `ς` and `σ`. */
function fold(word: string): string {
  return word.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().toUpperCase();
}

export function wordsIn(text: string): Word[] {
  const found = text.replace(CONTROL, (control) => " ".repeat(control.length)).matchAll(WORD);
  return Array.from(found, ({ 0: word, index }) => ({ folded: fold(word), start: index, end: index + word.length }));
}
