import type { Segment } from "./path.ts";
import type { Pattern, SegmentPattern } from "./pattern.ts";

const MAX_DEPTH = 12;
/** Three digits, a long word with a digit, or any very long one. */
const ID = /^\d+$|\d.*\d.*\d|^(?=.*\d).{12}|.{32}/s;
/** What a route's path could not spell, and so is no name of the API's. */
const NO_NAME = /[^\w.,:$~@-]|^:|.@|^\.\.?$/;
const VERSION = /(?:(?<![^._])v|V)\d{1,2}(?:p\d)?(?:(?:alpha|beta)\d{0,2})?(?![a-z\d])/g;
/** Apart from a version, a name has digits only before another word or in a package: `S3Service`, `k8s.Pods`. */
const TERM_DIGITS = /\d(?=[A-Z][a-z]{3})|\d{1,2}[a-z]?(?=\.[\w.]*[A-Z][a-z])/g;
const UNSPEAKABLE = /\d|[a-z]{21}|[A-Z]{9}|[b-df-hj-np-tv-xz]{5}|(?:[A-Z]{2}[a-z].*){3}/;

/** Whether a word is made of words, as a name in code is, however long: `ListOAuth2Clients`, `psycopg2`. */
export function isName(word: string): boolean {
  const parts = word.match(/[A-Z]?[a-z]{1,19}|[A-Z]{1,19}(?![a-z])/g) ?? [];
  const digits = word.replace(/\D/g, "").length;
  return /^[a-z]\w{0,99}$/i.test(word) && digits <= 2 && (word.length < 12 || word.length >= parts.length * 3.5);
}

/** Whether a text is a procedure's name, as `Shop.V1.UserService` is. Random letters are too often rare ones. */
function isProcedure(text: string): boolean {
  if (!/^[a-z][\w.]{0,99}$/i.test(text)) return false;
  const words = text.replace(VERSION, "").replace(TERM_DIGITS, "");
  if (UNSPEAKABLE.test(words) || !/[._]|[a-z][A-Z]/.test(text)) return false;
  const shareOf = (letters: RegExp): number => (words.match(letters)?.length ?? 0) / words.length;
  const isEnglish = shareOf(/[aeiouy]/gi) >= 0.15 && shareOf(/[fjkqvwxyz]/gi) <= 0.2;
  return isEnglish && words.split(".").filter(Boolean).every(isName);
}

/** Whether a word stands for one thing among many, as `42`, `usr_8f3k2a9x` and `V1StGXRZdHiBmyT` do. */
export function isId(word: string): boolean {
  const start = word.slice(0, 32);
  const isMixed = start.length >= 15 && /[A-Z]{2}.*[a-z].*[A-Z]|[a-z].*[A-Z]{2}.*[a-z].*[A-Z]/.test(start);
  return (ID.test(start) || isMixed) && !isProcedure(word);
}

function spelled({ texts, names }: SegmentPattern): string {
  const [head = "", tail = ""] = texts;
  if (names.length === 0) return head;
  const name = `:${names[0]?.replace(/[^\w-]/g, "_")}`;
  return names.length === 1 && head === "" && /^[:.]/.test(tail) ? name + tail : name;
}

/** A path as a route would spell it: what its own route names, and after that its segments with the ids folded. */
export function foldedPath(
  segments: Segment[],
  pattern: Pattern | undefined,
  isSecret: (text: string) => boolean,
): string {
  const named = pattern?.parts.map(spelled) ?? [];
  const rest = segments
    .slice(named.length, MAX_DEPTH)
    .map(({ folded, exact }) => (isId(exact) || isSecret(exact) || NO_NAME.test(folded) ? ":id" : folded));
  if (segments.length > Math.max(MAX_DEPTH, named.length)) rest.push("*");
  return `/${[...named, ...rest].join("/")}`;
}

/** The route's own path, which stands for all that it matches. */
export function routePath(pattern: Pattern | undefined): string {
  const named = pattern?.parts.map(spelled) ?? [];
  return `/${(pattern?.open === false ? named : [...named, "*"]).join("/")}`;
}
