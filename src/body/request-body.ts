import { Chunks, type ReadOutcome } from "../util/streams.ts";

/** The start of a body that was being held and is to stream after all. */
export interface BodyStart {
  chunks: Chunks;
  /** Until this settles the body is locked, and one more chunk may be added. */
  reading: Promise<ReadOutcome>;
  /** Gives its room in the memory budget back. */
  release(): void;
}

/** A `copy` is of the body's first bytes, to recognise them if an error repeats them. */
type BodyState =
  | { kind: "unread" }
  | { kind: "held"; bytes: Uint8Array }
  | { kind: "partial"; start: BodyStart; copy: Chunks }
  /** It is streaming to the origin, was refused part way, or has been let go. */
  | { kind: "gone"; copy: Chunks };

/** What the gateway has of a request's body. */
export class RequestBody {
  #state: BodyState = { kind: "unread" };
  #size?: number;
  #keptBytes = 0;

  /** All of it, while it is held. */
  get bytes(): Uint8Array | undefined {
    return this.#state.kind === "held" ? this.#state.bytes : undefined;
  }

  /** It was to be held, and passed a bound. */
  get isPartial(): boolean {
    return this.#state.kind === "partial";
  }

  /** How much of it has arrived. */
  get size(): number | undefined {
    return this.#size;
  }

  /** Up to `maxBytes` of its start, as far as the gateway has seen it. */
  seen(maxBytes: number): Uint8Array | undefined {
    const state = this.#state;
    if (state.kind === "unread") return undefined;
    return state.kind === "held" ? state.bytes.subarray(0, maxBytes) : state.copy.bytes(maxBytes);
  }

  noteSize(size: number): void {
    this.#size = size;
  }

  hold(bytes: Uint8Array): void {
    this.#state = { kind: "held", bytes };
  }

  holdPart(start: BodyStart, copy: Chunks): void {
    this.#state = { kind: "partial", start, copy };
  }

  /** Hands the body to a reader, who fills `copy` and goes on from any start that this returns. */
  take(copy: Chunks): BodyStart | undefined {
    const state = this.#state;
    this.#state = { kind: "gone", copy };
    return state.kind === "partial" ? state.start : undefined;
  }

  /** Keeps a copy of so much of its start past `release`, for an answer that is examined after that. */
  keepStart(maxBytes: number): void {
    this.#keptBytes = maxBytes;
  }

  release(): void {
    if (this.#state.kind !== "held") return;
    const copy = new Chunks();
    if (this.#keptBytes > 0) copy.add(this.#state.bytes.slice(0, this.#keptBytes));
    this.take(copy);
  }
}
