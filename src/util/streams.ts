import { TimeoutError, withTimeout } from "./time.ts";

export type ReadOutcome = "complete" | "stopped" | "slow" | "broken";
type Sink = (chunk: Uint8Array) => boolean | Promise<boolean>;

/**
 * Hands chunks to `take` until the stream ends, `take` says false, or `ms` have passed. A stream that was stopped is
 * left unlocked, so that the rest can still be read or cancelled.
 */
export async function consume(stream: ReadableStream<Uint8Array>, ms: number, take: Sink): Promise<ReadOutcome> {
  const reader = stream.getReader();
  const pump = async (): Promise<ReadOutcome> => {
    for (;;) {
      const { done, value } = await reader.read();
      if (done) return "complete";
      if (!(await take(value))) {
        reader.releaseLock();
        return "stopped";
      }
    }
  };
  try {
    return await withTimeout(ms, pump());
  } catch (error) {
    reader.cancel().catch(() => {});
    return error instanceof TimeoutError ? "slow" : "broken";
  }
}

export function discard(stream: ReadableStream | null): void {
  stream?.cancel().catch(() => {});
}

export function concat(chunks: Uint8Array[], size: number): Uint8Array {
  if (chunks[0]?.length === size) return chunks[0];
  const bytes = new Uint8Array(size);
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk.subarray(0, size - offset), offset);
    offset = Math.min(size, offset + chunk.length);
  }
  return bytes;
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
  if (!stream) return { bytes: new Uint8Array(), complete: true };
  const chunks: Uint8Array[] = [];
  let size = 0;
  const outcome = await consume(stream, ms, (chunk) => {
    chunks.push(chunk);
    size += chunk.length;
    return size <= maxBytes;
  });
  if (outcome === "stopped") discard(stream);
  return { bytes: concat(chunks, Math.min(size, maxBytes)), complete: outcome === "complete" };
}

export interface PeekedBody {
  bytes: Uint8Array;
  outcome: ReadOutcome;
  /** The whole stream from its start, what was read included. It can be taken once. */
  rest(): ReadableStream<Uint8Array>;
  cancel(): void;
}

/** Reads until the stream has passed `maxBytes` or `ms`, and loses nothing: the stream can still be sent on whole. */
export async function peek(stream: ReadableStream<Uint8Array>, maxBytes: number, ms: number): Promise<PeekedBody> {
  const reader = stream.getReader();
  const chunks: Uint8Array[] = [];
  let [size, late] = [0, false];
  const pump = async (): Promise<ReadOutcome> => {
    while (size <= maxBytes && !late) {
      const { done, value } = await reader.read();
      if (done) return "complete";
      size += value.length;
      chunks.push(value);
    }
    return "stopped";
  };
  const pumped = pump();
  const outcome = await withTimeout(ms, pumped).catch((error) => (error instanceof TimeoutError ? "slow" : "broken"));
  late = true;
  const cancel = (): void => void reader.cancel().catch(() => {});
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    // A read that was still open when time ran out adds one more chunk.
    if (chunks.length === 0) await pumped;
    const chunk = chunks.shift() ?? (await reader.read()).value;
    if (chunk) controller.enqueue(chunk);
    else controller.close();
  };
  return { bytes: concat(chunks, size), outcome, rest: () => new ReadableStream({ pull, cancel }), cancel };
}
