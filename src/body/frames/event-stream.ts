import type { StreamEvent } from "../../util/http/stream-event.ts";
import { fromUtf8, toUtf8 } from "../../util/utf8.ts";
import { CR, type Framing, LF } from "./reader.ts";

const COLON = 0x3a;
const LINE_END = /\r\n?|\n/;
const LINE = /([^\r\n]+)(\r\n?|\n|$)/g;
/** The fields that a rewritten event keeps beside its text. */
const KEPT_FIELD = /^(event|id|retry)(:|$)/;
/** Some servers write an error in a field of this name, which the standard does not have. */
const ERROR_FIELD = /^error: ?/;

function fieldValue(line: string, field: string): string | undefined {
  if (line === field) return "";
  if (!line.startsWith(field) || line[field.length] !== ":") return undefined;
  return line.slice(field.length + (line[field.length + 1] === " " ? 2 : 1));
}

/** Server-sent events. A comment between two events is a frame of its own, so that it still keeps the line open. */
export class EventStreamFraming implements Framing {
  #state: "between events" | "comment" | "line" | "between lines" = "between events";
  #isAfterCr = false;

  endOf(chunk: Uint8Array, from: number): number {
    let state = this.#state;
    let isAfterCr = this.#isAfterCr;
    let end = -1;
    for (let at = from; at < chunk.length && end < 0; at++) {
      const byte = chunk[at];
      if (byte !== LF && byte !== CR) {
        if (state === "between events") state = byte === COLON ? "comment" : "line";
        else if (state === "between lines") state = "line";
      } else if (state === "line") {
        state = "between lines";
      } else if (state !== "between lines" || !(isAfterCr && byte === LF)) {
        // A CR ends an event at once, since no LF need follow. One that does is a frame of its own.
        state = "between events";
        end = at + 1;
      }
      isAfterCr = byte === CR;
    }
    this.#state = state;
    this.#isAfterCr = isAfterCr;
    return end;
  }

  parse(frame: Uint8Array): StreamEvent | undefined {
    if (frame[0] === LF || frame[0] === CR || frame[0] === COLON) return undefined;
    let name: string | undefined;
    const data: string[] = [];
    const stray: string[] = [];
    for (const line of fromUtf8(frame).split(LINE_END)) {
      const value = fieldValue(line, "data");
      if (value !== undefined) data.push(value);
      else if (KEPT_FIELD.test(line)) name = fieldValue(line, "event") ?? name;
      else if (line !== "" && !line.startsWith(":")) stray.push(line);
    }
    if (data.length > 0 || stray.length === 0) return { format: "event", name, text: data.join("\n") };
    const text = stray.join("\n");
    return { format: "stray", name: ERROR_FIELD.test(text) ? "error" : name, text: text.replace(ERROR_FIELD, "") };
  }

  /** Any other line goes: a stack that is written after one `data:` has most of its lines in no field. */
  rewrite(frame: Uint8Array, text: string): Uint8Array {
    const event = fromUtf8(frame);
    const hasData = /^data(:|$)/m.test(event);
    const field = hasData ? "data: " : (event.match(/^error: ?/m)?.[0] ?? "");
    let isWritten = false;
    const written = event.replace(LINE, (whole, line: string, lineEnd: string) => {
      if (KEPT_FIELD.test(line)) return whole;
      if (isWritten || (text === "" && !hasData)) return "";
      isWritten = true;
      const lines = text.split(LINE_END).map((one) => field + one);
      return lines.join(lineEnd || "\n") + lineEnd;
    });
    return toUtf8(written);
  }

  errorFrame(json: string): Uint8Array {
    return toUtf8(`event: error\ndata: ${json}\n\n`);
  }
}
