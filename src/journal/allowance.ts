import { BoundedMap } from "../util/maps.ts";
import { HOUR_MS } from "../util/time.ts";

const REMEMBERED_NAMES = 5000;

/** Counts by name, and starts afresh each period. It holds only the names that it has said yes to. */
export class Allowance {
  readonly #periodMs: number;
  readonly #used = new Map<string, number>();
  #until = 0;

  constructor(periodMs: number) {
    this.#periodMs = periodMs;
  }

  /** Takes one of each of these allowances, or of none if any is used up. */
  take(now: number, ...allowances: { name: string; limit: number }[]): boolean {
    if (now >= this.#until) {
      this.#used.clear();
      this.#until = now + this.#periodMs;
    }
    if (allowances.some(({ name, limit }) => (this.#used.get(name) ?? 0) >= limit)) return false;
    for (const { name } of allowances) this.#used.set(name, (this.#used.get(name) ?? 0) + 1);
    return true;
  }
}

/** The names, such as endpoints, that one isolate gives rows of their own. A caller can make up any number of them. */
export class KnownNames {
  readonly #known = new BoundedMap<string, true>(REMEMBERED_NAMES);
  readonly #allowance = new Allowance(HOUR_MS);
  readonly #perHour: number;

  /** Trusted callers and all others can each add `perHour` names, so that neither crowds out the other. */
  constructor(perHour: number) {
    this.#perHour = perHour;
  }

  has(name: string): boolean {
    return this.#known.has(name);
  }

  add(name: string): void {
    this.#known.set(name, true);
  }

  /** Whether the name is known, or there is room for it. */
  admit(name: string, isTrusted: boolean, now: number): boolean {
    if (this.has(name)) return true;
    const hasRoom = this.#allowance.take(now, { name: String(isTrusted), limit: this.#perHour });
    if (hasRoom) this.add(name);
    return hasRoom;
  }
}
