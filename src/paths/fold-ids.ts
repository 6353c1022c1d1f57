import type { Segment } from "./path.ts";
import type { Pattern, SegmentPattern } from "./pattern.ts";

const MAX_DEPTH = 12;
/** Three digits, a long word with a digit, or any very long one. */
const ID = /^\d+$|\d.*\d.*\d|^(?=.*\d).{12}|.{32}/s;
/** What a route's path could not spell, and so is no name of the API's. */
const NO_NAME = /[^\w.,:$~@-]|^:|.@|^\.\.?$/;

/** Whether a word stands for one thing among many, as `42`, `usr_8f3k2a9x` and `V1StGXRZdHiBmyT` do. */
export function isId(word: string): boolean {
  const start = word.slice(0, 32);
  return ID.test(start) || (start.length >= 15 && /[A-Z]{2}.*[a-z].*[A-Z]|[a-z].*[A-Z]{2}.*[a-z].*[A-Z]/.test(start));
}

/** Whether a word is made of words, as a name in code is, however long: `ListOAuth2Clients`, `psycopg2`. */
export function isName(word: string): boolean {
  const parts = word.match(/[A-Z]?[a-z]{1,19}|[A-Z]{1,19}(?![a-z])/g) ?? [];
  const digits = word.replace(/\D/g, "").length;
  return /^[a-z]\w{0,99}$/i.test(word) && digits <= 2 && (word.length < 12 || word.length >= parts.length * 3.5);
}

/** A service of Connect, gRPC or Twirp: a package, which may have a version, and a name with a capital. */
function isService(text: string): boolean {
  if (!/^[a-z][\w.]{0,200}\.[A-Z]\w*$/.test(text)) return false;
  return text.split(".").every((part) => /^v\d[a-z\d]{0,10}$/.test(part) || isName(part));
}

/** Whether a segment that looks like an id is a service or, after one, a method. */
function namesProcedure(segments: Segment[], index: number): boolean {
  const text = segments[index]?.exact ?? "";
  return isService(text) || (isService(segments[index - 1]?.exact ?? "") && isName(text));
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
  const rest = segments.slice(named.length, MAX_DEPTH).map(({ folded, exact }, index) => {
    const isOneOfMany = isId(exact) && !namesProcedure(segments, named.length + index);
    return isOneOfMany || isSecret(exact) || NO_NAME.test(folded) ? ":id" : folded;
  });
  if (segments.length > Math.max(MAX_DEPTH, named.length)) rest.push("*");
  return `/${[...named, ...rest].join("/")}`;
}

/** The route's own path, which stands for all that it matches. */
export function routePath(pattern: Pattern | undefined): string {
  const named = pattern?.parts.map(spelled) ?? [];
  return `/${(pattern?.open === false ? named : [...named, "*"]).join("/")}`;
}
