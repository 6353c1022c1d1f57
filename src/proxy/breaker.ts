export interface BreakerOptions {
  failures: number;
  pause: number;
}

/** How a call was let through: while the breaker was closed, or as the one probe of an open one. */
export type Passage = "closed" | "probe";

/** One isolate's circuit breaker for one origin. */
export class Breaker {
  readonly #options: BreakerOptions;
  #failures = 0;
  #openUntil?: number;
  /** A time and not a flag, so that a probe lost with its request does not keep the breaker open for good. */
  #probingUntil = 0;

  constructor(options: BreakerOptions) {
    this.#options = options;
  }

  get isOpen(): boolean {
    return this.#openUntil !== undefined;
  }

  /** Lets a call through, or gives the milliseconds until one may be. */
  admit(now: number, timeoutMs: number): Passage | number {
    if (this.#openUntil === undefined) return "closed";
    if (now < this.#openUntil || now < this.#probingUntil) return Math.max(0, this.#openUntil - now);
    this.#probingUntil = now + timeoutMs;
    return "probe";
  }

  /** Takes a call's outcome, which is `undefined` if it says nothing of the origin. Returns any change of state. */
  record(passage: Passage, failed: boolean | undefined, now: number): "opened" | "closed" | undefined {
    if (passage === "probe") this.#probingUntil = 0;
    // A call from before the breaker opened is old news.
    if (failed === undefined || (this.isOpen && passage !== "probe")) return undefined;
    const wasOpen = this.isOpen;
    this.#failures = failed ? this.#failures + 1 : 0;
    this.#openUntil = this.#failures >= this.#options.failures ? now + this.#options.pause : undefined;
    return wasOpen === this.isOpen ? undefined : wasOpen ? "closed" : "opened";
  }
}
