const SHARE = 0.2;
const MINIMUM = 3;
/** Two of these, the present one and the last, are what counts as recent. */
const PERIOD_MS = 5000;

/** Keeps one isolate's retries to one origin within a share of its recent requests. */
export class RetryBudget {
  #since = 0;
  #current = { requests: 0, retries: 0 };
  #previous = { requests: 0, retries: 0 };

  #advance(now: number): void {
    if (now - this.#since < PERIOD_MS) return;
    this.#previous = now - this.#since < PERIOD_MS * 2 ? this.#current : { requests: 0, retries: 0 };
    this.#current = { requests: 0, retries: 0 };
    this.#since = now;
  }

  count(kind: "requests" | "retries", now: number): void {
    this.#advance(now);
    this.#current[kind]++;
  }

  /** Counts a retry, if there is room for one. */
  take(now: number): boolean {
    this.#advance(now);
    const allowed = Math.max(MINIMUM, (this.#current.requests + this.#previous.requests) * SHARE);
    const hasRoom = this.#current.retries + this.#previous.retries + 1 <= allowed;
    if (hasRoom) this.#current.retries++;
    return hasRoom;
  }
}
