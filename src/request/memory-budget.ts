export interface Allocation {
  bytes: number;
  /** When the share is taken back, should its request be cancelled before it can return it. */
  expiresAt: number;
}

/** The memory that the held bodies of one isolate share. */
export class MemoryBudget {
  readonly #capacity: number;
  readonly #shares = new Set<Allocation>();
  #used = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** Makes a share `bytes` large, if there is room. Shrinking always succeeds. */
  resize(share: Allocation, bytes: number, now: number): boolean {
    const fits = (): boolean => this.#used - share.bytes + bytes <= this.#capacity;
    if (!fits()) for (const other of this.#shares) if (other.expiresAt <= now) this.release(other);
    if (!fits()) return false;
    this.#used += bytes - share.bytes;
    share.bytes = bytes;
    this.#shares.add(share);
    return true;
  }

  release(share: Allocation): void {
    this.#shares.delete(share);
    this.#used -= share.bytes;
    share.bytes = 0;
  }
}
