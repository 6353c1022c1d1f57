/** A body up to this size never waits for another to finish. */
const SMALL_BYTES = 64 * 1024;
/** An upload that takes longer than this for its next `SMALL_BYTES` has stalled, and nobody makes room for it. */
const STALL_MS = 1000;

export interface Allocation {
  bytes: number;
  /** The most that it can come to. Unset once the body has arrived. */
  most?: number;
  /** When it last made headway, or asked for room in order to. */
  movedAt: number;
  /** When the share is taken back, should its request be cancelled before it can return it. */
  expiresAt: number;
}

/** The memory that the held bodies of one isolate share. Each takes only the bytes that have arrived. */
export class MemoryBudget {
  readonly #capacity: number;
  readonly #spare: number;
  readonly #shares = new Set<Allocation>();
  #used = 0;

  /** `largest` is the most that one body may be. */
  constructor(capacity: number, largest: number) {
    this.#spare = capacity - largest;
    this.#capacity = capacity;
  }

  /**
   * Whether the uploads that are further on could still finish. If all grew alike, they would fill the budget together
   * and each wait for the others.
   */
  #leavesRoom(share: Allocation, bytes: number, now: number): boolean {
    let arriving = bytes;
    let furthest = 0;
    let stillNeeded = (share.most ?? bytes) - share.bytes;
    for (const other of this.#shares) {
      if (other === share || other.most === undefined) continue;
      arriving += other.bytes;
      if (now - other.movedAt > STALL_MS || other.bytes <= Math.max(share.bytes, SMALL_BYTES)) continue;
      furthest = Math.max(furthest, other.bytes);
      stillNeeded += other.most - other.bytes;
    }
    return furthest === 0 || arriving - furthest <= this.#spare || this.#used + stillNeeded <= this.#capacity;
  }

  /** Makes a share `bytes` large, if there is room. */
  grow(share: Allocation, bytes: number, now: number): boolean {
    const fits = (): boolean =>
      this.#used - share.bytes + bytes <= this.#capacity &&
      (bytes <= SMALL_BYTES || this.#leavesRoom(share, bytes, now));
    if (!fits()) {
      share.movedAt = now;
      for (const other of this.#shares) if (other.expiresAt <= now) this.release(other);
      if (!fits()) return false;
    }
    if (Math.floor(bytes / SMALL_BYTES) > Math.floor(share.bytes / SMALL_BYTES)) share.movedAt = now;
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
