import { Chunks } from "../util/streams.ts";
import { sleep } from "../util/time.ts";
import type { PassThrough } from "./pass-through.ts";

const BATCH_BYTES = 16 * 1024;
/** Each small chunk keeps a far larger buffer. */
const BATCH_CHUNKS = 128;

/** Writes a chunk at once, and joins those that follow within a millisecond. A write costs far more than a copy. */
export class BatchedWriter {
  readonly #target: PassThrough;
  readonly #onFailure: () => void;
  #batch = new Chunks();
  #count = 0;
  #writtenAt = 0;
  #flushing?: Promise<void>;

  constructor(target: PassThrough, onFailure: () => void) {
    this.#target = target;
    this.#onFailure = onFailure;
  }

  /** No more should be written until `flushed` has settled. */
  get isFull(): boolean {
    return this.#batch.size >= BATCH_BYTES || this.#count >= BATCH_CHUNKS;
  }

  /** Settles when all has been written, or a write has failed. */
  get flushed(): Promise<void> {
    return this.#flushing ?? Promise.resolve();
  }

  write(chunk: Uint8Array): void {
    if (chunk.length === 0) return;
    this.#batch.add(chunk);
    this.#count++;
    this.#flushing ??= this.#flush().catch(this.#onFailure);
  }

  async #flush(): Promise<void> {
    while (this.#count > 0) {
      if (Date.now() === this.#writtenAt && !this.isFull) await sleep(1);
      const bytes = this.#batch.bytes();
      this.#batch = new Chunks();
      this.#count = 0;
      this.#writtenAt = Date.now();
      await this.#target.write(bytes);
    }
    this.#flushing = undefined;
  }
}
