import type { StreamEvent } from "../../util/http/stream-event.ts";
import { fromUtf8, toUtf8 } from "../../util/utf8.ts";
import { type Framing, LF } from "./reader.ts";

/** Up to this, a byte is white space or the separator of `application/json-seq`. */
const SPACE = 0x20;

/** One JSON value on each line. Space between two is a frame of its own, since servers keep the line open with it. */
export class LineFraming implements Framing {
  #isInLine = false;

  endOf(chunk: Uint8Array, from: number): number {
    if (!this.#isInLine) {
      let at = from;
      while ((chunk[at] ?? Number.POSITIVE_INFINITY) <= SPACE) at++;
      if (at > from) return at;
    }
    const lineEnd = chunk.indexOf(LF, from);
    this.#isInLine = lineEnd < 0;
    return lineEnd < 0 ? -1 : lineEnd + 1;
  }

  parse(frame: Uint8Array): StreamEvent | undefined {
    return (frame[0] ?? 0) <= SPACE ? undefined : { format: "line", text: fromUtf8(frame).trimEnd() };
  }

  rewrite(frame: Uint8Array, text: string): Uint8Array {
    const line = fromUtf8(frame);
    return toUtf8(text + line.slice(line.trimEnd().length));
  }
}
