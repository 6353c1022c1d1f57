export interface JsonToken {
  kind: "open" | "close" | "name" | "string" | "literal";
  start: number;
  end: number;
}

const SPACE = /[ \t\r\n]*/y;
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them in a string
const STRING_RUN = /[^"\\\0-\x1f]+|\\["\\/bfnrt]|\\u[\da-fA-F]{4}/y;

function endOf(pattern: RegExp, text: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.test(text) ? pattern.lastIndex : from;
}

/**
 * Reports each token of a JSON text in order, and returns the offset of the first fault, or `undefined` if there is
 * none. Unlike `JSON.parse` it always knows the place, and it leaves large numbers and spacing as they are written.
 */
export function scanJson(text: string, onToken?: (token: JsonToken) => void): number | undefined {
  const closers: string[] = [];
  let expected: "value" | "name" | ":" | "," = "value";
  let mayClose = false;
  for (let at = endOf(SPACE, text, 0); ; at = endOf(SPACE, text, at)) {
    const [start, character] = [at, text[at]];
    if (expected === "," && closers.length === 0) return character === undefined ? undefined : at;
    let kind: JsonToken["kind"] | undefined;
    if ((mayClose || expected === ",") && character === closers.at(-1)) {
      closers.pop();
      [kind, expected, at] = ["close", ",", at + 1];
    } else if (expected === ":" || expected === ",") {
      if (character !== expected) return at;
      [expected, at] = [expected === "," && closers.at(-1) === "}" ? "name" : "value", at + 1];
    } else if (character === '"') {
      for (let next = at + 1; next > at; next = endOf(STRING_RUN, text, at)) at = next;
      if (text[at] !== '"') return at;
      kind = expected === "name" ? "name" : "string";
      [expected, at] = [kind === "name" ? ":" : ",", at + 1];
    } else if (expected === "name") return at;
    else if (character === "{" || character === "[") {
      closers.push(character === "{" ? "}" : "]");
      [kind, expected, at] = ["open", character === "{" ? "name" : "value", at + 1];
    } else {
      [kind, expected, at] = ["literal", ",", endOf(LITERAL, text, at)];
      if (at === start) return at;
    }
    mayClose = kind === "open";
    if (kind) onToken?.({ kind, start, end: at });
  }
}

/** An offset as "line 3 column 7". */
export function positionIn(text: string, offset: number): string {
  let [line, lineStart] = [1, 0];
  for (const { index, 0: lineEnd } of text.slice(0, offset).matchAll(/\r\n?|\n/g))
    [line, lineStart] = [line + 1, index + lineEnd.length];
  return `line ${line} column ${offset - lineStart + 1}`;
}

/** The value of a string or a name that `scanJson` found. */
export function stringOf(text: string, start: number, end: number): string {
  const inner = text.slice(start + 1, end - 1);
  return inner.includes("\\") ? String(JSON.parse(`"${inner}"`)) : inner;
}

/** A member or an item, and where its value stands. `end` is unset for one that is cut off. */
export interface JsonChild {
  name?: string;
  start: number;
  end?: number;
}

/** The first `max` members of an object or items of a list, as far as the text is sound. */
export function childrenOf(text: string, max: number): { children: JsonChild[]; isWhole: boolean } {
  const children: JsonChild[] = [];
  let depth = 0;
  let name: string | undefined;
  let count = 0;
  const fault = scanJson(text, ({ kind, start, end }) => {
    if (kind === "close") depth--;
    if (depth === 1 && kind === "name") name = stringOf(text, start, end);
    else if (depth === 1 && kind !== "close" && ++count <= max) children.push({ name, start });
    const last = children.at(-1);
    if (depth === 1 && last && count <= max && kind !== "open" && kind !== "name") last.end = end;
    if (kind === "open") depth++;
  });
  return { children, isWhole: fault === undefined && count <= max };
}
