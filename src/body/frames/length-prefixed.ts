import { decodeBase64, encodeBase64 } from "hono/utils/encode";
import { COMPRESSED, END_OF_STREAM, frameOf, PREFIX_BYTES, TRAILERS } from "../../errors/protocols/connect.ts";
import { decompress } from "../../util/http/codings.ts";
import type { StreamEvent } from "../../util/http/stream-event.ts";
import { Chunks } from "../../util/streams.ts";
import { fromUtf8, toUtf8 } from "../../util/utf8.ts";
import { type Framing, MAX_FRAME_BYTES } from "./reader.ts";

const UNREAD: StreamEvent = { format: "message", text: "" };

/** gRPC-web's text form. A server may pad its base64 after any piece. */
class Base64Transport {
  #rest = "";

  decode(chunk: Uint8Array): Uint8Array {
    const text = this.#rest + fromUtf8(chunk).replace(/\s/g, "");
    const whole = text.length - (text.length % 4);
    this.#rest = text.slice(whole);
    const decoded = new Chunks();
    for (const piece of text.slice(0, whole).split(/(?<==)(?!=)/)) decoded.add(decodeBase64(piece));
    return decoded.bytes();
  }

  encode(frame: Uint8Array): Uint8Array {
    return toUtf8(encodeBase64(frame.slice().buffer));
  }
}

interface Options {
  /** What a compressed frame is in. */
  coding: string;
  isBase64: boolean;
  /** The messages are JSON, and somebody reads them. */
  readsMessages: boolean;
}

function formatOf(flags: number): StreamEvent["format"] {
  if (flags & TRAILERS) return "trailers";
  return flags & END_OF_STREAM ? "end" : "message";
}

/** The frames of Connect and gRPC-web: a byte of flags, four of length, and the message. */
export class LengthPrefixedFraming implements Framing {
  readonly transport?: Base64Transport;
  readonly #options: Options;
  #prefixRead = 0;
  /** The message's length as far as the prefix has told it, and then how much of the message is still to come. */
  #length = 0;

  constructor(options: Options) {
    this.#options = options;
    if (options.isBase64) this.transport = new Base64Transport();
  }

  endOf(chunk: Uint8Array, from: number): number {
    let at = from;
    while (this.#prefixRead < PREFIX_BYTES) {
      const byte = chunk[at];
      if (byte === undefined) return -1;
      if (this.#prefixRead > 0) this.#length = this.#length * 256 + byte;
      this.#prefixRead++;
      at++;
    }
    const taken = Math.min(this.#length, chunk.length - at);
    this.#length -= taken;
    if (this.#length > 0) return -1;
    this.#prefixRead = 0;
    return at + taken;
  }

  parse(frame: Uint8Array): StreamEvent | Promise<StreamEvent> {
    const flags = frame[0] ?? 0;
    const format = formatOf(flags);
    if (format === "message" && !this.#options.readsMessages) return UNREAD;
    const message = frame.subarray(PREFIX_BYTES);
    if (!(flags & COMPRESSED)) return { format, text: fromUtf8(message) };
    return decompress(message, this.#options.coding, MAX_FRAME_BYTES).then((plain) =>
      plain?.complete ? { format, text: fromUtf8(plain.bytes) } : UNREAD,
    );
  }

  rewrite(frame: Uint8Array, text: string): Uint8Array {
    return frameOf((frame[0] ?? 0) & ~COMPRESSED, text);
  }
}
