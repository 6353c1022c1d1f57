import type { BodyStart, RequestContext } from "../request/context.ts";
import { refuse } from "../request/refuse.ts";
import type { ReadOutcome } from "../util/streams.ts";
import { withTimeout } from "../util/time.ts";
import { DRAIN_MS } from "./drain.ts";
import { copiedBytes } from "./sent.ts";
import { tooLarge } from "./size.ts";

const CHUNK_BYTES = 64 * 1024;
/** Each read leaves some garbage in the runtime, so a long and fast upload goes on in larger chunks. */
const LARGE_CHUNK_BYTES = 512 * 1024;
const LONG_UPLOAD_BYTES = 8 * 1024 * 1024;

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
  /** The body broke off or passed its cap. */
  isBroken: boolean;
  /** The origin has taken some of the body, and not all. */
  isUnderWay: boolean;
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
  // The runtime ends a chunked body properly even when its stream fails, so only dropping the call breaks one off.
  const call = length === undefined ? new AbortController() : undefined;
  const breakOff = (error: unknown): void => {
    upload.isBroken = true;
    if (call) call.abort(error);
    else writer.abort(error).catch(() => {});
  };
  const copy: Uint8Array[] = [];
  ctx.body.copy = copy;
  const copied = copiedBytes(ctx);
  let size = 0;
  let abandoned = false;
  let objected = false;
  let resume = (): void => {};

  const send = async (chunk: Uint8Array): Promise<void> => {
    if (size < copied) copy.push(chunk.slice(0, copied - size));
    size += chunk.length;
    ctx.body.size = size;
    try {
      if (length === undefined && size > ctx.route.maxBody && !abandoned && !objected) {
        objected = true;
        refuse(ctx, "size", tooLarge(ctx.route.maxBody));
      }
    } catch (error) {
      upload.refusal = error;
      abandoned = true;
      // Without its closing chunk, the origin cannot take what it has for a whole body.
      breakOff(error);
    }
    if (abandoned) return;
    // The write never ends if the origin has stopped reading.
    await new Promise<void>((resolve) => {
      resume = resolve;
      const taken = (): void => {
        upload.isUnderWay = size !== length;
        resolve();
      };
      writer.write(chunk).then(taken, resolve);
    });
    upload.movedAt = Date.now();
  };
  const sendStart = async ({ chunks, reading, release }: BodyStart): Promise<ReadOutcome> => {
    for (const chunk of chunks.splice(0)) await send(chunk);
    release();
    upload.awaitsClient = true;
    const outcome = await reading;
    upload.awaitsClient = false;
    for (const chunk of chunks.splice(0)) await send(chunk);
    return outcome;
  };
  const sendRest = async (): Promise<void> => {
    const reader = body.getReader({ mode: "byob" });
    for (let buffer = new Uint8Array(Math.min(CHUNK_BYTES, length ?? CHUNK_BYTES)); ; ) {
      upload.awaitsClient = true;
      const { done, value } = await reader.read(buffer);
      upload.awaitsClient = false;
      if (done) break;
      const grows = size > LONG_UPLOAD_BYTES && value.length === CHUNK_BYTES && value.buffer.byteLength === CHUNK_BYTES;
      // Used again once the write has ended.
      buffer = grows ? new Uint8Array(LARGE_CHUNK_BYTES) : new Uint8Array(value.buffer);
      await send(value);
    }
  };
  const pump = async (): Promise<void> => {
    const outcome = ctx.body.start ? await sendStart(ctx.body.start) : "stopped";
    if (outcome === "broken") throw new Error("the request body was cut short");
    if (outcome === "stopped") await sendRest();
    upload.isUnderWay = false;
    if (!abandoned) writer.close().catch(() => {});
  };
  const upload: Upload = {
    stream: readable,
    signal: call?.signal,
    movedAt: Date.now(),
    awaitsClient: false,
    isBroken: false,
    isUnderWay: false,
    abandon() {
      abandoned = true;
      resume();
      return withTimeout(DRAIN_MS, pumped).catch(() => {});
    },
  };
  const pumped = pump().catch(breakOff);
  return upload;
}
