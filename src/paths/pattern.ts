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

/** A path from `routes`, such as `/users/:id/*`, or `undefined` if it is not one. */
export function parseRoutePath(path: string): Pattern | undefined {
  if (!/^(\*|(\/(:[\w-]+|(?!:|\.\.?(\/|$))[^/*?#;{}]*))+(\/\*)?|\/\*)$/.test(path)) return undefined;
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
    const last = index === names.length - 1;
    const to = last ? (folded.endsWith(next) ? folded.length - next.length : -1) : folded.indexOf(next, from + 1);
    if (to <= from) return undefined;
    values.push(text.slice(from, to));
    from = to + next.length;
  }
  return values;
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

export function hasParam({ parts }: Pattern, name: string): boolean {
  return parts.some((part) => part.names.includes(name));
}
