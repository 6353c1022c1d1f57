import { BoundedMap } from "../util/bounded-map.ts";
import { HOUR_MS } from "../util/time.ts";
import { Allowance } from "./allowances.ts";

export const REMEMBERED_NAMES = 5000;

/** The endpoints or the groups that one isolate gives rows of their own. A caller can make up any number of them. */
export class Names {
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
    const hasRoom = this.#allowance.take(now, [String(isTrusted), this.#perHour]);
    if (hasRoom) this.add(name);
    return hasRoom;
  }
}
