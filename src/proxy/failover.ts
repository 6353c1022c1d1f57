import type { Config } from "../config/compile.ts";
import type { Origin } from "../config/route.ts";
import { WAIT_UNTIL_MS } from "../config/route.ts";
import { retryLater } from "../errors/error.ts";
import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { overridesOf } from "../request/method-override.ts";
import { isCloudflareStatus } from "../rewrite/cloudflare.ts";
import { SAFE_METHODS } from "../util/methods.ts";
import { discard } from "../util/streams.ts";
import { retryAfterMs, sleep } from "../util/time.ts";
import type { Passage } from "./breaker.ts";
import { Breaker } from "./breaker.ts";
import { RetryBudget } from "./retry-budget.ts";
import type { Upload } from "./upload.ts";

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 2000;

/** What one isolate knows of one origin. */
interface Health {
  breaker?: Breaker;
  budget: RetryBudget;
  fallbackFails: boolean;
}

/** A call's response, or what it threw. */
type Outcome = { response: Response } | { response?: undefined; error: unknown };

const healthByConfig = new WeakMap<Config, Map<string, Health>>();

/** Routes that name the same origin share its health. */
function healthOf(config: Config, { root, basePath, breaker }: Origin): Health {
  const known = healthByConfig.get(config) ?? new Map<string, Health>();
  const key = `${root}${basePath} ${breaker?.failures} ${breaker?.pause}`;
  const health = known.get(key) ?? {
    breaker: breaker && new Breaker(breaker),
    budget: new RetryBudget(),
    fallbackFails: false,
  };
  healthByConfig.set(config, known.set(key, health));
  return health;
}

function isRetryable(status: number): boolean {
  return status === 502 || status === 503 || isCloudflareStatus(status);
}

/** One request's calls to an origin that has retries or a breaker. Making one throws 503 if the breaker turns it away. */
export class Failover {
  readonly #ctx: RequestContext;
  readonly #health: Health;
  readonly #deadline: number;
  #target: Origin;
  /** Set while a call to the origin itself has yet to tell its breaker how it went. */
  #passage?: Passage;

  constructor(ctx: RequestContext) {
    const { origin, timeoutMs } = ctx.route;
    const now = Date.now();
    this.#ctx = ctx;
    this.#health = healthOf(ctx.config, origin);
    this.#deadline = now + timeoutMs;
    this.#target = origin;
    const passage = this.#health.breaker?.admit(now, Math.min(timeoutMs, WAIT_UNTIL_MS));
    if (typeof passage !== "number") this.#passage = passage;
    else if (origin.fallback) this.#target = origin.fallback;
    else throw retryLater("service_unavailable", passage, { note: "the origin's breaker is open" });
    this.#health.budget.count("requests", now);
  }

  /** Says how the open call went: `undefined` where the client was at fault, and not the origin. */
  record(failed: boolean | undefined): void {
    const { origin } = this.#ctx.route;
    if (this.#target !== origin && failed !== undefined) this.#health.fallbackFails = failed;
    const change = this.#passage && this.#health.breaker?.record(this.#passage, failed, Date.now());
    this.#passage = undefined;
    if (change)
      logEvent(this.#ctx, change === "opened" ? "error" : "warn", `breaker_${change}`, {
        origin: origin.root + origin.basePath,
      });
  }

  /** A write may go again only if Cloudflare made no connection, and its body can be sent a second time. */
  #mayRepeat({ response }: Outcome, upload: Upload | undefined): boolean {
    const { request } = this.#ctx;
    if (upload || (response && !isRetryable(response.status))) return false;
    const isRead = [request.method, ...overridesOf(request)].every((method) => SAFE_METHODS.has(method));
    return isRead || response?.status === 521 || response?.status === 523;
  }

  #pauseMs({ response }: Outcome, retries: number): number {
    const backoff = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** retries) * (0.5 + Math.random() / 2);
    return Math.max(backoff, retryAfterMs(response?.headers.get("retry-after")) ?? 0);
  }

  async run(send: (target: Origin) => Promise<Response>, upload: Upload | undefined): Promise<Response> {
    const { origin, retries: allowed } = this.#ctx.route;
    const { budget, breaker } = this.#health;
    for (let retries = 0, unbudgeted = false; ; retries++) {
      const outcome: Outcome = await send(this.#target).then(
        (response) => ({ response }),
        (error) => ({ error }),
      );
      const { response } = outcome;
      // A `TypeError` is the runtime refusing the request as it was made.
      const isClients = upload?.isBroken || (!outcome.response && outcome.error instanceof TypeError);
      const failed = !response || isRetryable(response.status) || response.status === 504;
      this.record(isClients ? undefined : failed);
      if (failed && unbudgeted) budget.count("retries", Date.now());

      const next = origin.fallback ?? origin;
      const pauseMs = failed && next === this.#target ? this.#pauseMs(outcome, retries) : 0;
      // The budget spares an origin that is down. A first try of a fallback that works adds nothing to its load.
      unbudgeted = next !== this.#target && !this.#health.fallbackFails;
      const goesOn =
        failed &&
        !isClients &&
        retries < allowed &&
        this.#mayRepeat(outcome, upload) &&
        Date.now() + pauseMs < this.#deadline &&
        !(next === origin && breaker?.isOpen) &&
        (unbudgeted || budget.take(Date.now()));
      if (!goesOn) return outcome.response ?? Promise.reject(outcome.error);
      discard(response?.body ?? null);
      if (pauseMs > 0) await sleep(pauseMs);
      this.#target = next;
      if (next === origin && breaker) this.#passage = "closed";
    }
  }
}
