import type { Route } from "../../config/route.ts";
import type { BreakerOptions } from "../../config/schema.ts";
import { BoundedMap, getOrCreate } from "../../util/maps.ts";

const REMEMBERED = 10_000;
const RETRY_SHARE = 0.2;
const MIN_RETRIES = 3;
/** Two of these, the present one and the last, are what counts as recent. */
const PERIOD_MS = 5000;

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

/** Keeps one isolate's retries to one origin within a share of its recent requests. */
class RetryBudget {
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
    const allowed = Math.max(MIN_RETRIES, (this.#current.requests + this.#previous.requests) * RETRY_SHARE);
    const hasRoom = this.#current.retries + this.#previous.retries + 1 <= allowed;
    if (hasRoom) this.#current.retries++;
    return hasRoom;
  }
}

/** What one isolate knows of one origin. Routes that name the same origin share it. */
export interface Health {
  breaker?: Breaker;
  budget: RetryBudget;
  fallbackFails: boolean;
}

/** What one isolate knows of its origins. It outlasts a reload of the config. */
export class OriginHealth {
  readonly #origins = new BoundedMap<string, Health>(REMEMBERED);
  readonly #routes = new BoundedMap<string, Breaker>(REMEMBERED);

  #keyOf({ origin: { root, basePath, breaker } }: Route): string {
    return `${root}${basePath} ${breaker?.failures} ${breaker?.pause}`;
  }

  of(route: Route): Health {
    const { breaker } = route.origin;
    const make = (): Health => ({
      breaker: breaker && new Breaker(breaker),
      budget: new RetryBudget(),
      fallbackFails: false,
    });
    return getOrCreate(this.#origins, this.#keyOf(route), make);
  }

  /** The breaker that counts a route's timeouts. One slow endpoint says nothing of the others. */
  timeoutBreaker(route: Route): Breaker | undefined {
    const { breaker } = route.origin;
    return breaker && getOrCreate(this.#routes, `${this.#keyOf(route)} ${route.name}`, () => new Breaker(breaker));
  }
}
