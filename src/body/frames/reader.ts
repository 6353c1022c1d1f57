import type { StreamEvent } from "../../util/http/stream-event.ts";

export const MAX_FRAME_BYTES = 1024 * 1024;
export const LF = 0x0a;
export const CR = 0x0d;
const NOTHING = new Uint8Array();

/** How one kind of stream is cut into frames. It keeps the state of one stream. */
export interface Framing {
  /** Where the frame that is under way ends in the chunk, looking from `from`, or -1 if it goes on. */
  endOf(chunk: Uint8Array, from: number): number;
  /** What a whole frame says, or `undefined` for one that is only a comment or a separator. */
  parse(frame: Uint8Array): StreamEvent | undefined | Promise<StreamEvent>;
  /** The same frame, saying something else. */
  rewrite(frame: Uint8Array, text: string): Uint8Array;
  /** An error of the gateway's own, where this kind of stream has a frame for one. */
  errorFrame?(json: string): Uint8Array;
  /** Set where the frames travel in a further encoding. */
  transport?: { decode(chunk: Uint8Array): Uint8Array; encode(frame: Uint8Array): Uint8Array };
}

export interface Frame {
  bytes: Uint8Array;
  /** False for a piece of a frame that is too long to hold. */
  isWhole: boolean;
}

/** Cuts chunks into frames. Where the chunks were cut makes no difference, and at most one frame is held. */
export class FrameReader {
  readonly #framing: Framing;
  // One buffer, since a list of small chunks would keep the far larger buffers behind them.
  #held = NOTHING;
  /** How much of the frame that is under way has arrived. */
  #size = 0;

  constructor(framing: Framing) {
    this.#framing = framing;
  }

  /** The start of a frame has been given out, and its end has not. */
  get isInsideFrame(): boolean {
    return this.#size > MAX_FRAME_BYTES;
  }

  #hold(piece: Uint8Array): void {
    const size = this.#size + piece.length;
    if (size > this.#held.length) {
      const larger = new Uint8Array(Math.min(size * 2, MAX_FRAME_BYTES));
      larger.set(this.#held.subarray(0, this.#size));
      this.#held = larger;
    }
    this.#held.set(piece, this.#size);
    this.#size = size;
  }

  #takeHeld(): Uint8Array {
    const bytes = this.#held.subarray(0, this.#size);
    this.#held = NOTHING;
    return bytes;
  }

  #add(piece: Uint8Array, isLast: boolean, frames: Frame[]): void {
    if (this.#size + piece.length > MAX_FRAME_BYTES) {
      if (this.#held.length > 0) frames.push({ bytes: this.#takeHeld(), isWhole: false });
      frames.push({ bytes: piece, isWhole: false });
      this.#size += piece.length;
    } else if (isLast && this.#size === 0) {
      frames.push({ bytes: piece, isWhole: true });
    } else {
      this.#hold(piece);
      if (isLast) frames.push({ bytes: this.#takeHeld(), isWhole: true });
    }
    if (isLast) this.#size = 0;
  }

  /** The frames that this chunk completes. */
  push(received: Uint8Array): Frame[] {
    const chunk = this.#framing.transport?.decode(received) ?? received;
    const frames: Frame[] = [];
    let from = 0;
    while (from < chunk.length) {
      const end = this.#framing.endOf(chunk, from);
      const upTo = end < 0 ? chunk.length : end;
      this.#add(chunk.subarray(from, upTo), end >= 0, frames);
      from = upTo;
    }
    return frames;
  }

  /** What is left when the stream has ended. Clients read a last frame that lacks its ending, so it counts as whole. */
  end(): Frame[] {
    return this.#held.length > 0 ? [{ bytes: this.#takeHeld(), isWhole: true }] : [];
  }
}
