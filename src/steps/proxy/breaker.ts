import type { BreakerOptions } from "../../config/schema.ts";

/**
 * How a call was let through: while the breaker was closed, or as a probe of an open one. Uploads probe apart from other
 * requests, since their clients decide how long they take.
 */
export type Permit = "closed" | "probe" | "upload_probe";

export type Verdict = "failed" | "worked" | "unknown";

/** One isolate's circuit breaker. */
export class Breaker {
  readonly #options: BreakerOptions;
  #failures = 0;
  #openUntil?: number;
  /** Times and not flags, so that a probe lost with its request does not keep the breaker open for good. */
  readonly #probingUntil = { probe: 0, upload_probe: 0 };

  constructor(options: BreakerOptions) {
    this.#options = options;
  }

  get isOpen(): boolean {
    return this.#openUntil !== undefined;
  }

  /** Lets a call through, or gives the milliseconds until one may be. */
  admit(now: number, timeoutMs: number, isUpload = false): Permit | number {
    if (this.#openUntil === undefined) return "closed";
    const permit = isUpload ? "upload_probe" : "probe";
    if (now < this.#openUntil || now < this.#probingUntil[permit]) return Math.max(0, this.#openUntil - now);
    this.#probingUntil[permit] = now + timeoutMs;
    return permit;
  }

  /** Takes a call's outcome, and returns any change of state. */
  record(permit: Permit, verdict: Verdict, now: number): "opened" | "closed" | undefined {
    if (permit !== "closed") this.#probingUntil[permit] = 0;
    // A call from before the breaker opened is old news.
    if (verdict === "unknown" || (this.isOpen && permit === "closed")) return undefined;
    const wasOpen = this.isOpen;
    this.#failures = verdict === "failed" ? this.#failures + 1 : 0;
    this.#openUntil = this.#failures >= this.#options.failures ? now + this.#options.pause : undefined;
    if (wasOpen === this.isOpen) return undefined;
    return wasOpen ? "closed" : "opened";
  }
}
