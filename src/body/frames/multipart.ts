import type { StreamEvent } from "../../util/http/stream-event.ts";
import { fromUtf8, toUtf8 } from "../../util/utf8.ts";
import { CR, type Framing, LF } from "./reader.ts";

/** A part's JSON starts its frame, or follows the blank line after its headers. */
const BODY_START = /(?<=^|\n\r?\n)[ \t]*[[{]/;

/** The parts of `multipart/mixed`, each with the delimiter after it, which is what a client waits for. */
export class MultipartFraming implements Framing {
  readonly #dashBoundary: string;
  readonly #delimiter: Uint8Array;
  /** How much of the delimiter has just been seen. The first needs no line end before it. */
  #matched = 1;
  #isInPart = false;

  constructor(boundary: string) {
    this.#dashBoundary = `--${boundary}`;
    this.#delimiter = toUtf8(`\n--${boundary}`);
  }

  endOf(chunk: Uint8Array, from: number): number {
    for (let at = from; at < chunk.length; at++) {
      const byte = chunk[at];
      if (byte === this.#delimiter[this.#matched]) this.#matched++;
      else this.#matched = byte === LF ? 1 : 0;
      // Some clients wait for the line end after a delimiter too.
      if (!this.#isInPart && (byte === CR || byte === LF)) return at + 1;
      this.#isInPart = this.#matched < this.#delimiter.length;
      if (!this.#isInPart) return at + 1;
    }
    return -1;
  }

  #split(frame: Uint8Array): { head: string; body: string; tail: string } | undefined {
    const part = fromUtf8(frame);
    const start = part.search(BODY_START);
    if (start < 0) return undefined;
    const end = part.endsWith(this.#dashBoundary) ? -this.#dashBoundary.length : undefined;
    const body = part.slice(start, end).trimEnd();
    return { head: part.slice(0, start), body, tail: part.slice(start + body.length) };
  }

  parse(frame: Uint8Array): StreamEvent | undefined {
    const text = frame.length > 1 ? this.#split(frame)?.body : undefined;
    return text === undefined ? undefined : { format: "part", text };
  }

  rewrite(frame: Uint8Array, text: string): Uint8Array {
    const { head = "", body = "", tail = "" } = this.#split(frame) ?? {};
    const growth = toUtf8(text).length - toUtf8(body).length;
    const resized = head.replace(/(?<=^content-length: ?)\d+/im, (length) => String(Number(length) + growth));
    return toUtf8(resized + text + tail);
  }
}
