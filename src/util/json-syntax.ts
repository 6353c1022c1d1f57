interface JsonToken {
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

/** Where a string's content stops: at its closing quote, or at a fault. */
function endOfContent(text: string, from: number): number {
  let at = from;
  while (true) {
    const next = endOf(STRING_RUN, text, at);
    if (next === at) return at;
    at = next;
  }
}

/**
 * Passes on each token of a JSON text in order, and returns the offset of the first fault, or `undefined` if there is
 * none. Unlike `JSON.parse` it always knows the place, and it leaves large numbers and spacing as they are written.
 */
export function scanJson(text: string, onToken?: (token: JsonToken) => void): number | undefined {
  const closers: string[] = [];
  let expected: "value" | "name" | ":" | "," = "value";
  let kind: JsonToken["kind"] | undefined;
  let end = 0;
  while (true) {
    const start = endOf(SPACE, text, end);
    const character = text[start];
    const closer = closers.at(-1);
    if (expected === "," && !closer) return start === text.length ? undefined : start;
    end = start + 1;
    const mayClose = expected === "," || kind === "open";
    if (mayClose && character === closer) {
      closers.pop();
      kind = "close";
      expected = ",";
    } else if (expected === ":" || expected === ",") {
      if (character !== expected) return start;
      expected = character === "," && closer === "}" ? "name" : "value";
      continue;
    } else if (character === '"') {
      const quote = endOfContent(text, end);
      if (text[quote] !== '"') return quote;
      end = quote + 1;
      kind = expected === "name" ? "name" : "string";
      expected = kind === "name" ? ":" : ",";
    } else if (expected === "name") {
      return start;
    } else if (character === "{" || character === "[") {
      closers.push(character === "{" ? "}" : "]");
      kind = "open";
      expected = character === "{" ? "name" : "value";
    } else {
      end = endOf(LITERAL, text, start);
      if (end === start) return start;
      kind = "literal";
      expected = ",";
    }
    onToken?.({ kind, start, end });
  }
}

/** An offset as "line 3 column 7". */
export function positionIn(text: string, offset: number): string {
  let line = 1;
  let lineStart = 0;
  for (const lineEnd of text.slice(0, offset).matchAll(/\r\n?|\n/g)) {
    line++;
    lineStart = lineEnd.index + lineEnd[0].length;
  }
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
    const isChild = depth === 1;
    if (kind === "open") depth++;
    if (!isChild) return;
    if (kind === "name") {
      name = stringOf(text, start, end);
      return;
    }
    if (kind !== "close") count++;
    if (count > max) return;
    if (kind !== "close") children.push({ name, start });
    const child = children.at(-1);
    if (child && kind !== "open") child.end = end;
  });
  return { children, isWhole: fault === undefined && count <= max };
}
