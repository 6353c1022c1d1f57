import { TimeoutError, withTimeout } from "./time.ts";

export type ReadOutcome = "complete" | "stopped" | "slow" | "broken";
/** Takes a chunk, and says whether to go on. */
type Sink = (chunk: Uint8Array) => boolean | Promise<boolean>;

/** Bytes as they have arrived. */
export class Chunks {
  readonly #list: Uint8Array[] = [];
  size = 0;

  add(chunk: Uint8Array): void {
    this.#list.push(chunk);
    this.size += chunk.length;
  }

  /** Takes out the oldest chunk. */
  shift(): Uint8Array | undefined {
    const chunk = this.#list.shift();
    this.size -= chunk?.length ?? 0;
    return chunk;
  }

  takeAll(): Uint8Array[] {
    this.size = 0;
    return this.#list.splice(0);
  }

  /** The first `maxBytes` in one piece. */
  bytes(maxBytes = this.size): Uint8Array {
    const size = Math.min(this.size, maxBytes);
    if (this.#list[0]?.length === size) return this.#list[0];
    const bytes = new Uint8Array(size);
    let offset = 0;
    for (const chunk of this.#list) {
      bytes.set(chunk.subarray(0, size - offset), offset);
      offset = Math.min(size, offset + chunk.length);
    }
    return bytes;
  }

  /** A sink that keeps each chunk, and stops past `maxBytes`. */
  upTo(maxBytes: number): (chunk: Uint8Array) => boolean {
    return (chunk) => {
      this.add(chunk);
      return this.size <= maxBytes;
    };
  }
}

async function pump(reader: ReadableStreamDefaultReader<Uint8Array>, take: Sink): Promise<ReadOutcome> {
  for (;;) {
    const { done, value } = await reader.read();
    if (done) return "complete";
    if (!(await take(value))) return "stopped";
  }
}

function within(ms: number, reading: Promise<ReadOutcome>): Promise<ReadOutcome> {
  return withTimeout(ms, reading).catch((error) => (error instanceof TimeoutError ? "slow" : "broken"));
}

/**
 * Hands chunks to `take` until the stream ends, `take` says false, or `ms` have passed. A stream that was stopped is
 * left unlocked, so that the rest can still be read or cancelled.
 */
export async function consume(stream: ReadableStream<Uint8Array>, ms: number, take: Sink): Promise<ReadOutcome> {
  const reader = stream.getReader();
  const outcome = await within(ms, pump(reader, take));
  if (outcome === "stopped") reader.releaseLock();
  else if (outcome !== "complete") discard(reader);
  return outcome;
}

export function discard(stream: Pick<ReadableStream, "cancel"> | null): void {
  stream?.cancel().catch(() => {});
}

export interface BodyPrefix {
  bytes: Uint8Array;
  complete: boolean;
}

/** The start of a stream: at most `maxBytes`, read for at most `ms`. The rest is cancelled. */
export async function readPrefix(
  stream: ReadableStream<Uint8Array> | null,
  maxBytes: number,
  ms: number,
): Promise<BodyPrefix> {
  const chunks = new Chunks();
  const outcome = stream ? await consume(stream, ms, chunks.upTo(maxBytes)) : "complete";
  if (outcome === "stopped") discard(stream);
  return { bytes: chunks.bytes(maxBytes), complete: outcome === "complete" };
}

interface PeekedBody {
  bytes: Uint8Array;
  outcome: ReadOutcome;
  /** The whole stream from its start, what was read included. It can be taken once. */
  rest(): ReadableStream<Uint8Array>;
  cancel(): void;
}

/** Reads until the stream has passed `maxBytes` or `ms`, and loses nothing: the stream can still be sent on whole. */
export async function peek(stream: ReadableStream<Uint8Array>, maxBytes: number, ms: number): Promise<PeekedBody> {
  const reader = stream.getReader();
  const chunks = new Chunks();
  const keep = chunks.upTo(maxBytes);
  let isLate = false;
  const reading = pump(reader, (chunk) => keep(chunk) && !isLate);
  const outcome = await within(ms, reading);
  isLate = true;
  const cancel = (): void => discard(reader);
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    // A read that was still open when time ran out adds one more chunk.
    if (chunks.size === 0) await reading;
    const chunk = chunks.shift() ?? (await reader.read()).value;
    if (chunk) controller.enqueue(chunk);
    else controller.close();
  };
  return { bytes: chunks.bytes(), outcome, rest: () => new ReadableStream({ pull, cancel }), cancel };
}
