import type { RequestContext } from "../request/context.ts";
import { DRAIN_MS } from "../request/drain.ts";
import { refuse } from "../request/observe.ts";
import { tooLarge } from "../request/size.ts";
import { withTimeout } from "../util/time.ts";

const CHUNK_BYTES = 64 * 1024;
/** Each read leaves some garbage in the runtime, so a long and fast upload goes on in larger chunks. */
const LARGE_CHUNK_BYTES = 512 * 1024;
const LONG_UPLOAD_BYTES = 8 * 1024 * 1024;
/** A body up to this size is copied as it passes, to recognise it if an error repeats it. */
export const COPIED_BYTES = 16 * 1024;

export interface Upload {
  /** Keeps a declared length. Anything else that is piped goes chunked, which WSGI origins cannot read. */
  stream: ReadableStream;
  /** For the call to the origin. */
  signal?: AbortSignal;
  /** When the last bytes went to the origin. */
  movedAt: number;
  /** The origin has all that has come, and the client has more to send. */
  awaitsClient: boolean;
  /** Set once a body of unknown length has passed the route's cap, and the origin's copy has been broken off. */
  refusal?: unknown;
  /** The body broke off or passed its cap, so a failure of the call is not the origin's. */
  isBroken: boolean;
  /** Discards what the client has yet to send. */
  abandon(): Promise<void>;
}

/**
 * Passes a body on chunk by chunk. Given to `fetch` itself, its progress could not be seen, and it could not be taken
 * back when the origin refuses early: a client that is still sending would get a broken pipe in place of the envelope.
 */
export function streamUpload(
  ctx: RequestContext,
  body: ReadableStream<Uint8Array>,
  length: number | undefined,
): Upload {
  const { readable, writable } = length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
  const writer = writable.getWriter();
  const reader = body.getReader({ mode: "byob" });
  // The runtime ends a chunked body properly even when its stream fails, so only dropping the call breaks one off.
  const call = length === undefined ? new AbortController() : undefined;
  const breakOff = (error: unknown): void => {
    upload.isBroken = true;
    if (call) call.abort(error);
    else writer.abort(error).catch(() => {});
  };
  if (length !== undefined && length <= COPIED_BYTES) ctx.body.copy = [];
  let [size, abandoned, objected] = [0, false, false];
  let resume = (): void => {};

  const send = async (chunk: Uint8Array): Promise<void> => {
    size += chunk.length;
    try {
      if (length === undefined && size > ctx.route.maxBody && !abandoned && !objected) {
        objected = true;
        refuse(ctx, "size", tooLarge(ctx.route.maxBody));
      }
    } catch (error) {
      [upload.refusal, abandoned] = [error, true];
      // Without its closing chunk, the origin cannot take what it has for a whole body.
      breakOff(error);
    }
    if (abandoned) return;
    // The write never ends if the origin has stopped reading.
    await new Promise<void>((resolve) => {
      resume = resolve;
      writer.write(chunk).then(resolve, resolve);
    });
    upload.movedAt = Date.now();
  };
  const pump = async (): Promise<void> => {
    const start = ctx.body.start?.chunks.reverse();
    for (let chunk = start?.pop(); chunk; chunk = start?.pop()) await send(chunk);
    ctx.body.start?.release();
    for (let buffer = new Uint8Array(Math.min(CHUNK_BYTES, length ?? CHUNK_BYTES)); ; ) {
      upload.awaitsClient = true;
      const { done, value } = await reader.read(buffer);
      upload.awaitsClient = false;
      if (done) break;
      const grows = size > LONG_UPLOAD_BYTES && value.length === CHUNK_BYTES && value.buffer.byteLength === CHUNK_BYTES;
      // Used again once the write has ended.
      buffer = grows ? new Uint8Array(LARGE_CHUNK_BYTES) : new Uint8Array(value.buffer);
      ctx.body.copy?.push(value.slice());
      await send(value);
    }
    if (!abandoned) writer.close().catch(() => {});
  };
  const upload: Upload = {
    stream: readable,
    signal: call?.signal,
    movedAt: Date.now(),
    awaitsClient: false,
    isBroken: false,
    abandon() {
      abandoned = true;
      resume();
      return withTimeout(DRAIN_MS, pumped).catch(() => {});
    },
  };
  const pumped = pump().catch(breakOff);
  return upload;
}
