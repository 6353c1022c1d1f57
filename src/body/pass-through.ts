/** Hears why a body broke off, or `undefined` if it is whole. It must not reject. */
export type BeforeEnd = (cause?: unknown) => unknown;

const byBody = new WeakMap<ReadableStream, PassThrough>();

/**
 * An answer's body that the gateway writes, and whose end it therefore sees: the runtime does not say when it has sent
 * one. It also refuses to pipe one of these into another, so whoever else needs that end joins this one.
 */
export class PassThrough {
  readonly body: ReadableStream<Uint8Array>;
  readonly #writable: WritableStream<Uint8Array>;
  readonly #hooks: BeforeEnd[] = [];
  #writer?: WritableStreamDefaultWriter<Uint8Array>;
  #ending?: { cause: unknown };

  /** With a length, the response keeps its `Content-Length`. */
  constructor(length?: number) {
    const { readable, writable } = length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
    this.body = readable;
    this.#writable = writable;
    byBody.set(readable, this);
  }

  /** The one that this body is, or else a new one that it is piped into. A pipe takes no CPU time for each chunk. */
  static of(body: ReadableStream<Uint8Array>, length?: number): PassThrough {
    const existing = byBody.get(body);
    if (existing) return existing;
    const piped = new PassThrough(length);
    piped.endAfter(body.pipeTo(piped.#writable, { preventClose: true, preventAbort: true }));
    return piped;
  }

  #getWriter(): WritableStreamDefaultWriter<Uint8Array> {
    this.#writer ??= this.#writable.getWriter();
    return this.#writer;
  }

  /** Settles once the chunk has been taken. It rejects if the reader has gone. */
  write(chunk: Uint8Array): Promise<void> {
    return this.#getWriter().write(chunk);
  }

  /** The reader gets the end, or the break, only after the hook has settled. If that is past, the hook runs now. */
  async beforeEnd(hook: BeforeEnd): Promise<void> {
    if (this.#ending) await hook(this.#ending.cause);
    else this.#hooks.push(hook);
  }

  /** Ends the body, or with a cause breaks it off. */
  async end(cause?: unknown): Promise<void> {
    this.#ending = { cause };
    await Promise.all(this.#hooks.map((hook) => hook(cause)));
    const ending = cause === undefined ? this.#getWriter().close() : this.#getWriter().abort(cause);
    // It waits for the reader, who may have gone.
    ending.catch(() => {});
  }

  /** Ends the body as the writing does. */
  endAfter(writing: Promise<void>): void {
    writing.then(
      () => this.end(),
      (error) => this.end(error ?? "no reason"),
    );
  }
}
