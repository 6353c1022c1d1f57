import { consume, discard } from "../util/streams.ts";

const DRAIN_BYTES = 32 * 1024 * 1024;
export const DRAIN_MS = 2000;

/** Discards a body. Answering a client that is still sending would give it a broken pipe in place of the answer. */
export async function drain(body: ReadableStream<Uint8Array>): Promise<void> {
  let size = 0;
  const outcome = await consume(body, DRAIN_MS, (chunk) => {
    size += chunk.length;
    return size <= DRAIN_BYTES;
  });
  if (outcome === "stopped") discard(body);
}
