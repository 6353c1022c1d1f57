import { BoundedMap } from "../../util/maps.ts";
import type { SlotLimit } from "./limit-protocol.ts";

/** A slot that is not renewed for this long is taken for a dead isolate's. */
export const SLOT_MS = 50_000;
const REMEMBERED_RELEASES = 10_000;
const PREFIX = "slot:";

interface Slot {
  v: 1;
  pool: string;
  until: number;
}

/**
 * The slots of `concurrency` that one object has given out, by the id of their request. Each has a row of its own, and
 * is counted in memory, so that a call costs the same however many there are.
 */
export class SlotTable {
  readonly #storage: SyncKvStorage;
  /** In the order in which they expire. */
  readonly #slots = new Map<string, Slot>();
  readonly #counts = new Map<string, number>();
  /** Calls can overtake each other, and one that arrives after the release must not hold the slot again. */
  readonly #released = new BoundedMap<string, true>(REMEMBERED_RELEASES);

  constructor(storage: SyncKvStorage) {
    this.#storage = storage;
    const rows = [...storage.list<Slot>({ prefix: PREFIX })];
    rows.sort(([, one], [, other]) => one.until - other.until);
    for (const [key, slot] of rows) this.#add(key.slice(PREFIX.length), slot);
  }

  #countOf(pool: string): number {
    return this.#counts.get(pool) ?? 0;
  }

  #add(id: string, slot: Slot): void {
    this.#slots.set(id, slot);
    this.#counts.set(slot.pool, this.#countOf(slot.pool) + 1);
  }

  #forget(id: string): void {
    const slot = this.#slots.get(id);
    if (!slot) return;
    this.#slots.delete(id);
    const count = this.#countOf(slot.pool) - 1;
    if (count > 0) this.#counts.set(slot.pool, count);
    else this.#counts.delete(slot.pool);
  }

  #delete(id: string): void {
    if (this.#slots.has(id)) this.#storage.delete(PREFIX + id);
    this.#forget(id);
  }

  /** A request that asks again, as after a lost reply, does not stand in its own way. */
  hasRoom(id: string, { pool, limit }: SlotLimit, now: number): boolean {
    this.sweep(now);
    const own = this.#slots.get(id)?.pool === pool ? 1 : 0;
    return this.#countOf(pool) - own < limit;
  }

  /** Takes or renews a slot, whether or not there is room. Says whether it is held, which a released one never is. */
  hold(id: string, pool: string, now: number): boolean {
    if (this.#released.has(id)) return false;
    const slot: Slot = { v: 1, pool, until: now + SLOT_MS };
    this.#storage.put(PREFIX + id, slot);
    this.#forget(id);
    this.#add(id, slot);
    return true;
  }

  release(id: string): void {
    this.#released.set(id, true);
    this.#delete(id);
  }

  /** Deletes the slots that have expired. Returns when the next one does. */
  sweep(now: number): number {
    for (const [id, { until }] of this.#slots) {
      if (until > now) return until;
      this.#delete(id);
    }
    return Number.POSITIVE_INFINITY;
  }
}
