import { withoutEscapes } from "../util/text.ts";
import { type Finding, findingsIn } from "./internals.ts";

/** A look-up scans the whole request, and an error may hold thousands of texts, so one error gets only so many. */
const MAX_LOOKUPS = 200;

/** Servers repeat a query with other spaces, quotes and capitals. */
function folded(text: string): string {
  return text.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "");
}

/**
 * The stretch around a finding that must have come from the caller whole. A finding is only the sign of a secret, so if
 * it were enough for them to send that, they could uncover the rest.
 */
function stretchOf(text: string, { kind, start, end }: Finding): { start: number; end: number } {
  const lineStart = text.lastIndexOf("\n", start) + 1;
  const lineEnd = text.includes("\n", end) ? text.indexOf("\n", end) : text.length;
  const before = text.slice(lineStart, start);
  const quote = /(?<!\w)(["'`])[^"'`]*$/.exec(before);
  const close = quote ? text.indexOf(quote[1] ?? "", end) : -1;
  if (quote && close >= 0) return { start: lineStart + quote.index, end: close };
  if (kind === "path" || kind === "address") {
    const space = text.indexOf(" ", end);
    return { start: lineStart + before.lastIndexOf(" ") + 1, end: space < 0 ? lineEnd : Math.min(space, lineEnd) };
  }
  return { start: lineStart + before.lastIndexOf(": ") + 1, end: lineEnd };
}

/** What one request said. An error may quote its query or its file name, however much those look like internals. */
export class OwnWords {
  readonly #read: () => string;
  #words?: string;
  #lookups = 0;

  /** `read` is called only once some text looks internal. */
  constructor(read: () => string) {
    this.#read = read;
  }

  includes(text: string): boolean {
    this.#lookups++;
    if (this.#lookups > MAX_LOOKUPS) return false;
    this.#words ??= folded(withoutEscapes(this.#read().replace(/\\[nrt]/g, " ")));
    return this.#words.includes(folded(text));
  }

  /** The text with spaces in place of each stretch that looks internal and is the caller's own. A text with a stack or a credential is never let off. */
  blankedIn(text: string): string {
    const findings = this.#lookups < MAX_LOOKUPS ? findingsIn(text) : [];
    if (findings.length === 0 || findings.some(({ kind }) => kind === "credential" || kind === "stack")) return text;
    if (this.includes(text)) return " ".repeat(text.length);
    let result = text;
    for (const finding of findings) {
      const { start, end } = stretchOf(text, finding);
      if (!this.includes(text.slice(start, end))) break;
      result = result.slice(0, start) + " ".repeat(end - start) + result.slice(end);
    }
    return result;
  }
}
