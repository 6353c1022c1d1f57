/** Counts by name, and starts afresh each period. It holds only the names that it has said yes to. */
export class Allowance {
  readonly #periodMs: number;
  readonly #used = new Map<string, number>();
  #until = 0;

  constructor(periodMs: number) {
    this.#periodMs = periodMs;
  }

  /** Takes one of each of these allowances, or of none if any is used up. */
  take(now: number, ...allowances: [name: string, limit: number][]): boolean {
    if (now >= this.#until) {
      this.#used.clear();
      this.#until = now + this.#periodMs;
    }
    if (allowances.some(([name, limit]) => (this.#used.get(name) ?? 0) >= limit)) return false;
    for (const [name] of allowances) this.#used.set(name, (this.#used.get(name) ?? 0) + 1);
    return true;
  }
}
