import { percentDecode } from "../util/text.ts";
import { foldCase, type Segment } from "./path.ts";

/** One segment of a route: `texts` has one more item than `names`, and the parameters stand between them. */
export interface SegmentPattern {
  texts: string[];
  names: string[];
}

export interface Pattern {
  parts: SegmentPattern[];
  /** Ends in `*`, which covers the folder itself and all below it. */
  open: boolean;
}

export type Params = Map<string, string>;

const MAX_SPLITS = 16;
const MAX_SPLIT_NAMES = 4;

function partOf(template: string): SegmentPattern {
  const pieces = template.split(/\{([^{}]+)\}/);
  return {
    texts: pieces.filter((_, index) => index % 2 === 0).map((text) => foldCase(percentDecode(text))),
    names: pieces.filter((_, index) => index % 2 === 1),
  };
}

/** An OpenAPI path, such as `/files/{name}.json`. */
export function parseTemplate(path: string): Pattern {
  const segments = path.split("/").map((segment) => segment.replace(/;.*/, ""));
  return { parts: segments.filter((segment) => segment !== "" && segment !== ".").map(partOf), open: false };
}

/** A path from `routes`, such as `/users/:id/*` or `/jobs/:id:cancel`, or `undefined` if it is not one. */
export function parseRoutePath(path: string): Pattern | undefined {
  if (!/^(\*|(\/(:[\w-]+([:.][^/*?#;{}]+)?|(?!:|\.\.?(\/|$))[^/*?#;{}]*))+(\/\*)?|\/\*)$/.test(path)) return undefined;
  const { parts } = parseTemplate(path.replace(/\*$/, "").replace(/\/:([\w-]+)/g, "/{$1}"));
  return { parts, open: path.endsWith("*") };
}

/** The parameters' values, if `text` fits the part. Each takes as little as it can, so there is no backtracking. */
export function matchPart({ texts, names }: SegmentPattern, text: string): string[] | undefined {
  const folded = text.replace(/\p{Lu}/gu, (letter) => letter.toLowerCase().slice(0, letter.length));
  const [head = "", ...rest] = texts;
  if (!folded.startsWith(head)) return undefined;
  const values: string[] = [];
  let from = head.length;
  for (const [index, next] of rest.entries()) {
    const isLast = index === names.length - 1;
    if (isLast && !folded.endsWith(next)) return undefined;
    const to = isLast ? folded.length - next.length : folded.indexOf(next, from + 1);
    if (to <= from) return undefined;
    values.push(text.slice(from, to));
    from = to + next.length;
  }
  return values;
}

/** Whether a segment that has been folded fits the part. */
export function fitsPart(part: SegmentPattern, text: string): boolean {
  return part.names.length === 0 ? part.texts[0] === text : matchPart(part, text) !== undefined;
}

export function paramsOf({ parts }: Pattern, segments: Segment[]): Params {
  const params: Params = new Map();
  for (const [index, part] of parts.entries()) {
    const exact = segments[index]?.exact;
    if (part.names.length === 0 || exact === undefined) continue;
    const values = matchPart(part, exact);
    for (const [position, name] of part.names.entries()) params.set(name, values?.[position] ?? exact);
  }
  return params;
}

/** Every way to share `text` out among a segment's parameters, as `a.b.c` fits `{name}.{ext}` in two. */
function splitsOf({ texts, names }: SegmentPattern, text: string): string[][] {
  const [head = "", next = "", ...rest] = texts;
  const whole = matchPart({ texts, names }, text);
  if (!whole) return [];
  if (names.length < 2) return [whole];
  const splits = [whole];
  const tail = { texts: [next, ...rest], names: names.slice(1) };
  // From the right, because `matchPart` has given the leftmost.
  let cut = text.length;
  for (let tries = 0; splits.length < MAX_SPLITS && tries < MAX_SPLITS; tries++) {
    cut = text.toLowerCase().lastIndexOf(next, cut - 1);
    if (cut <= head.length) break;
    splits.push(...splitsOf(tail, text.slice(cut)).map((values) => [text.slice(head.length, cut), ...values]));
  }
  return splits.slice(0, MAX_SPLITS);
}

/** `params` again, for each other way in which an origin could split a segment that has several parameters. */
export function alternativeParams({ parts }: Pattern, segments: Segment[], params: Params): Params[] {
  return parts.flatMap((part, index) => {
    const { names } = part;
    if (names.length < 2 || names.length > MAX_SPLIT_NAMES) return [];
    const others = splitsOf(part, segments[index]?.exact ?? "").slice(1);
    return others.map((values) => new Map([...params, ...names.map((name, at) => [name, values[at] ?? ""] as const)]));
  });
}

export function hasParam({ parts }: Pattern, name: string): boolean {
  return parts.some((part) => part.names.includes(name));
}
