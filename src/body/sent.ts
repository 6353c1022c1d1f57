import type { RoutedContext, StartedContext } from "../request/context.ts";
import { Chunks, consume } from "../util/streams.ts";
import { sleep } from "../util/time.ts";
import { fromUtf8 } from "../util/utf8.ts";

/** So much of a body is kept in mind, to recognise it if an error repeats it. */
const KNOWN_BYTES = 16 * 1024;
/** So much of it is read for the ids of JSON-RPC calls. */
export const CALL_BYTES = 64 * 1024;
const CALL_MS = 2000;
/** Once middleware has given up, there is time only for the bytes that have arrived. */
const ARRIVED_MS = 50;

/** How much of a body that streams is to be copied. */
export function copiedBytes({ route }: RoutedContext): number {
  return route.protocol === "jsonrpc" ? CALL_BYTES : KNOWN_BYTES;
}

function textOf(bytes: Uint8Array | undefined): string | undefined {
  return bytes?.length ? fromUtf8(bytes) : undefined;
}

/** The start of the request's body as text, as far as the gateway has seen it. */
export function sentText({ body }: StartedContext, maxBytes = KNOWN_BYTES): string | undefined {
  return textOf(body.seen(maxBytes));
}

/** The start of a JSON-RPC request that is being refused, which may not have been read yet. */
export async function refusedCalls(ctx: StartedContext): Promise<string | undefined> {
  const { body } = ctx.request;
  const seen = sentText(ctx, CALL_BYTES);
  if (seen !== undefined || !body || body.locked) return seen;
  const chunks = new Chunks();
  // For middleware's own refusal, should it give up on this one.
  ctx.body.take(chunks);
  const reading = consume(body, CALL_MS, chunks.upTo(CALL_BYTES - 1));
  const givenUp = ctx.soFar?.middleware?.cancellation.decision.then(async (decided) => {
    await (decided === "cancelled" ? sleep(ARRIVED_MS) : reading);
  });
  await Promise.race([reading, givenUp ?? reading]);
  return textOf(chunks.bytes(CALL_BYTES));
}
