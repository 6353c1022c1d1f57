import type { RoutedContext } from "../request/context.ts";
import { refuse } from "../request/refuse.ts";
import { Chunks, consume, discard, type ReadOutcome } from "../util/streams.ts";
import { withTimeout } from "../util/time.ts";
import type { BodyStart } from "./request-body.ts";
import { copiedBytes } from "./sent.ts";
import { tooLarge } from "./size.ts";

const CHUNK_BYTES = 64 * 1024;
/** Each read leaves some garbage in the runtime, so a long and fast upload goes on in larger chunks. */
const LARGE_CHUNK_BYTES = 512 * 1024;
const LONG_UPLOAD_BYTES = 8 * 1024 * 1024;
const DRAIN_BYTES = 32 * 1024 * 1024;
const DRAIN_MS = 2000;

/** Discards a body. Answering a client that is still sending would give it a broken pipe in place of the answer. */
export async function drain(body: ReadableStream<Uint8Array>): Promise<void> {
  let size = 0;
  const outcome = await consume(body, DRAIN_MS, (chunk) => {
    size += chunk.length;
    return size <= DRAIN_BYTES;
  });
  if (outcome === "stopped") discard(body);
}

/**
 * Passes a body on chunk by chunk. Given to `fetch` itself, its progress could not be seen, and it could not be taken
 * back when the origin refuses early: a client that is still sending would get a broken pipe in place of the envelope.
 */
export class Upload {
  /** Keeps a declared length. Anything else that is piped goes chunked, which WSGI origins cannot read. */
  readonly stream: ReadableStream;
  /** When the last bytes went to the origin. */
  movedAt = Date.now();
  /** The origin has all that has come, and the client has more to send. */
  awaitsClient = false;
  /** Set once a body of unknown length has passed the route's cap, and the origin's copy has been broken off. */
  refusal?: unknown;
  /** The body broke off or passed its cap. */
  isBroken = false;
  /** The origin has taken some of the body, and not all. */
  isUnderWay = false;
  readonly #ctx: RoutedContext;
  readonly #length?: number;
  readonly #writer: WritableStreamDefaultWriter;
  /** The runtime ends a chunked body properly even when its stream fails, so only dropping the call breaks one off. */
  readonly #call?: AbortController;
  readonly #copy = new Chunks();
  readonly #pumped: Promise<void>;
  #size = 0;
  #isAbandoned = false;
  #stopWaiting?: () => void;

  constructor(ctx: RoutedContext, body: ReadableStream<Uint8Array>, length: number | undefined) {
    const { readable, writable } = length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
    this.stream = readable;
    this.#ctx = ctx;
    this.#length = length;
    this.#writer = writable.getWriter();
    if (length === undefined) this.#call = new AbortController();
    this.#pumped = this.#pump(body).catch((error) => this.#breakOff(error));
  }

  /** For the call to the origin. */
  get signal(): AbortSignal | undefined {
    return this.#call?.signal;
  }

  /** Discards what the client has yet to send. */
  abandon(): Promise<void> {
    this.#isAbandoned = true;
    this.#stopWaiting?.();
    return withTimeout(DRAIN_MS, this.#pumped).catch(() => {});
  }

  #breakOff(error: unknown): void {
    this.isBroken = true;
    if (this.#call) this.#call.abort(error);
    else this.#writer.abort(error).catch(() => {});
  }

  #refuseSize(): void {
    try {
      refuse(this.#ctx, "size", tooLarge(this.#ctx.route.maxBody));
    } catch (error) {
      this.refusal = error;
      this.#isAbandoned = true;
      // Without its closing chunk, the origin cannot take what it has for a whole body.
      this.#breakOff(error);
    }
  }

  async #send(chunk: Uint8Array): Promise<void> {
    const { body, route } = this.#ctx;
    const before = this.#size;
    const uncopied = copiedBytes(this.#ctx) - before;
    if (uncopied > 0) this.#copy.add(chunk.slice(0, uncopied));
    this.#size += chunk.length;
    body.noteSize(this.#size);
    const passesCap = this.#length === undefined && before <= route.maxBody && this.#size > route.maxBody;
    if (passesCap && !this.#isAbandoned) this.#refuseSize();
    if (this.#isAbandoned) return;
    // The write never ends if the origin has stopped reading.
    await new Promise<void>((resolve) => {
      this.#stopWaiting = resolve;
      const taken = (): void => {
        this.isUnderWay = this.#size !== this.#length;
        resolve();
      };
      this.#writer.write(chunk).then(taken, resolve);
    });
    this.movedAt = Date.now();
  }

  async #sendAll(chunks: Chunks): Promise<void> {
    for (const chunk of chunks.takeAll()) await this.#send(chunk);
  }

  async #fromClient<T>(arriving: Promise<T>): Promise<T> {
    this.awaitsClient = true;
    const arrived = await arriving;
    this.awaitsClient = false;
    return arrived;
  }

  async #sendStart({ chunks, reading, release }: BodyStart): Promise<ReadOutcome> {
    await this.#sendAll(chunks);
    release();
    const outcome = await this.#fromClient(reading);
    await this.#sendAll(chunks);
    return outcome;
  }

  async #sendRest(body: ReadableStream<Uint8Array>): Promise<void> {
    const reader = body.getReader({ mode: "byob" });
    let buffer = new Uint8Array(Math.min(CHUNK_BYTES, this.#length ?? CHUNK_BYTES));
    for (;;) {
      const { done, value } = await this.#fromClient(reader.read(buffer));
      if (done) return;
      const isFull = value.length === CHUNK_BYTES && value.buffer.byteLength === CHUNK_BYTES;
      // Used again once the write has ended.
      buffer =
        isFull && this.#size > LONG_UPLOAD_BYTES ? new Uint8Array(LARGE_CHUNK_BYTES) : new Uint8Array(value.buffer);
      await this.#send(value);
    }
  }

  async #pump(body: ReadableStream<Uint8Array>): Promise<void> {
    const start = this.#ctx.body.take(this.#copy);
    const outcome = start ? await this.#sendStart(start) : "stopped";
    if (outcome === "broken") throw new Error("the request body was cut short");
    if (outcome === "stopped") await this.#sendRest(body);
    this.isUnderWay = false;
    if (!this.#isAbandoned) this.#writer.close().catch(() => {});
  }
}
