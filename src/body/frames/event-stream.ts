import type { StreamEvent } from "../../util/http/stream-event.ts";
import { fromUtf8, toUtf8 } from "../../util/utf8.ts";
import { CR, type Framing, LF } from "./reader.ts";

const COLON = 0x3a;
const LINE_END = /\r\n?|\n/;
const DATA_LINE = /(?<![^\r\n])data(?::[^\r\n]*)?(\r\n?|\n|$)/g;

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
    let text: string | undefined;
    for (const line of fromUtf8(frame).split(LINE_END)) {
      const data = fieldValue(line, "data");
      if (data === undefined) name = fieldValue(line, "event") ?? name;
      else text = text === undefined ? data : `${text}\n${data}`;
    }
    return { format: "event", name, text: text ?? "" };
  }

  rewrite(frame: Uint8Array, text: string): Uint8Array {
    let lines = text.split(LINE_END).map((line) => `data: ${line}`);
    const written = fromUtf8(frame).replace(DATA_LINE, (_, lineEnd: string) => {
      const data = lines.length > 0 ? lines.join(lineEnd || "\n") + lineEnd : "";
      lines = [];
      return data;
    });
    return toUtf8(written);
  }
}
