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
