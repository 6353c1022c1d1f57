import { readAnswer } from "../../body/answer.ts";
import type { Upload } from "../../body/upload.ts";
import { type Origin, type Route, WAIT_UNTIL_MS } from "../../config/route.ts";
import { retryLater } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import {
  CLOUDFLARE_PAGE_BYTES,
  cloudflareErrorIn,
  isCloudflareStatus,
  isSignedByCloudflare,
} from "../../rewrite/cloudflare.ts";
import { overridesOf, SAFE_METHODS } from "../../util/http/methods.ts";
import { discard } from "../../util/streams.ts";
import { retryAfterMs, sleep, withTimeout } from "../../util/time.ts";
import type { Breaker, Health, OriginHealth, Permit, Verdict } from "./health.ts";
import { type NextTry, nextTry, type RetryState, type TryOutcome } from "./next-try.ts";

/** Cloudflare gives these before any of a request has gone out. */
const NO_CONNECTION = [521, 522, 523, 525, 526, 530];

/** An origin may hang up on an upload that is too slow or too long, and that says nothing of its health. */
function isClientsDoing(upload: Upload | undefined): boolean {
  return upload !== undefined && (upload.isBroken || upload.awaitsClient || upload.isUnderWay);
}

function outcomeOfError(error: unknown, upload: Upload | undefined): TryOutcome {
  // A `TypeError` is the runtime refusing the request as it was made.
  if (error instanceof TypeError || isClientsDoing(upload)) return { kind: "client_fault" };
  return { kind: "failed", isPassing: true };
}

async function startOf(response: Response): Promise<Uint8Array> {
  const { bytes, cancel } = await readAnswer(response.clone(), { maxBytes: CLOUDFLARE_PAGE_BYTES });
  cancel();
  return bytes;
}

async function outcomeOfResponse(
  response: Response,
  route: Route,
  target: Origin,
  upload?: Upload,
): Promise<TryOutcome> {
  const { status, headers } = response;
  const isFailure = (status >= 502 && status <= 504) || isCloudflareStatus(status);
  const isListed = route.origin.breaker?.statuses?.includes(status);
  if (!isFailure && !isListed) return { kind: "worked" };
  if (!NO_CONNECTION.includes(status) && isClientsDoing(upload)) return { kind: "client_fault" };
  if (!isFailure) return { kind: "listed" };

  const asked = retryAfterMs(headers.get("retry-after"));
  // A Worker behind a service binding may pass on Cloudflare's error after doing work of its own.
  const mayBeUnreached = (status === 521 || status === 523) && !target.service;
  const body = route.retries > 0 && (mayBeUnreached || asked !== undefined) ? await startOf(response) : undefined;
  if (body && mayBeUnreached && isSignedByCloudflare(status, body)) return { kind: "unreached", isPassing: true };
  const forbidsRetry = headers.get("x-should-retry")?.toLowerCase() === "false";
  return {
    kind: status === 504 || status === 524 ? "timed_out" : "failed",
    isPassing: !forbidsRetry && (status !== 504 || route.tryTimeoutMs !== undefined),
    // Cloudflare asks for a minute or two whatever has happened.
    retryAfterMs: body && cloudflareErrorIn(status, body) ? undefined : asked,
  };
}

type Send = (target: Origin, signal?: AbortSignal) => Promise<Response>;

/** A call that a breaker has let through, and is waiting to hear of. */
interface PermittedCall {
  breaker: Breaker;
  counts: "failures" | "timeouts";
  permit: Permit;
}

function verdictFor({ counts }: PermittedCall, kind: TryOutcome["kind"]): Verdict {
  if (kind === "worked") return "worked";
  if (kind === "client_fault") return "unknown";
  return (kind === "timed_out") === (counts === "timeouts") ? "failed" : "unknown";
}

/** One request's calls to an origin that has retries or a breaker. Making one throws 503 if the breaker turns it away. */
export class Failover {
  readonly #ctx: RequestContext;
  readonly #health: Health;
  readonly #breakers: Omit<PermittedCall, "permit">[] = [];
  readonly #deadline: number;
  readonly #request: RetryState["request"];
  #calls: PermittedCall[] = [];
  #onFallback = false;
  #retriesMade = 0;
  /** The present try was let off the budget, on the hope that it works. */
  #isOnTrust = false;

  constructor(ctx: RequestContext, origins: OriginHealth, isStreamed: boolean) {
    const { route, request } = ctx;
    const now = Date.now();
    const isRead = [request.method, ...overridesOf(request)].every((method) => SAFE_METHODS.has(method));
    this.#ctx = ctx;
    this.#health = origins.of(route);
    this.#deadline = now + route.timeoutMs;
    this.#request = isRead ? "read" : "write";
    if (isStreamed) this.#request = "streamed";
    const { breaker } = this.#health;
    const timeouts = origins.timeoutBreaker(route);
    if (breaker && timeouts)
      this.#breakers = [
        { breaker, counts: "failures" },
        { breaker: timeouts, counts: "timeouts" },
      ];

    const waitMs = this.#enter(now);
    this.#onFallback = waitMs !== undefined;
    if (waitMs !== undefined && !route.origin.fallback)
      throw retryLater("service_unavailable", waitMs, { note: "the origin's breaker is open" });
    this.#health.budget.count("requests", now);
  }

  /** Whether a breaker's next state hangs on this call. */
  get isProbe(): boolean {
    return this.#calls.some(({ permit }) => permit === "probe");
  }

  /** Passes both breakers, or neither and gives the time to wait. */
  #enter(now: number): number | undefined {
    const holdMs = Math.min(this.#ctx.route.timeoutMs, WAIT_UNTIL_MS);
    for (const { breaker, counts } of this.#breakers) {
      const permit = breaker.admit(now, holdMs, this.#request === "streamed");
      if (typeof permit === "number") {
        this.record("client_fault");
        return permit;
      }
      this.#calls.push({ breaker, counts, permit });
    }
    return undefined;
  }

  /** Says how the open call went. */
  record(kind: TryOutcome["kind"]): void {
    const { root, basePath } = this.#ctx.route.origin;
    const failed = kind !== "worked" && kind !== "client_fault";
    if (this.#onFallback && kind !== "client_fault") this.#health.fallbackFails = failed;
    if (failed && this.#isOnTrust) this.#health.budget.count("retries", Date.now());
    this.#isOnTrust = false;
    for (const call of this.#calls.splice(0)) {
      const change = call.breaker.record(call.permit, verdictFor(call, kind), Date.now());
      const fields = { origin: root + basePath, counts: call.counts };
      if (change) logEvent(this.#ctx, change === "opened" ? "error" : "warn", `breaker_${change}`, fields);
    }
  }

  #next(outcome: TryOutcome): NextTry | undefined {
    const { origin, retries } = this.#ctx.route;
    const working = this.#health.fallbackFails ? "fails" : "works";
    const state: RetryState = {
      retriesMade: this.#retriesMade,
      retriesAllowed: retries,
      msLeft: this.#deadline - Date.now(),
      request: this.#request,
      onFallback: this.#onFallback,
      fallback: origin.fallback ? working : "none",
      isOriginSpared: this.#breakers.some(({ breaker }) => breaker.isOpen),
    };
    const next = nextTry(state, outcome, Math.random());
    return next && (!next.needsBudget || this.#health.budget.take(Date.now())) ? next : undefined;
  }

  /** Makes one try. It returns the next to make, or else the request's answer. */
  async #try(send: Send, upload: Upload | undefined): Promise<NextTry | Response> {
    const { route, lifetime } = this.#ctx;
    const target = (this.#onFallback && route.origin.fallback) || route.origin;
    const tryMs = this.#request === "read" && this.#retriesMade < route.retries ? route.tryTimeoutMs : undefined;
    const controller = tryMs === undefined ? undefined : new AbortController();
    const answer = send(target, controller?.signal);
    const ended = answer.then(
      (response) => outcomeOfResponse(response, route, target, upload),
      (error): TryOutcome => (lifetime.clientLeft ? { kind: "client_fault" } : outcomeOfError(error, upload)),
    );
    const isSlow = tryMs !== undefined && (await withTimeout(tryMs, ended).catch(() => undefined)) === undefined;
    // A slow try that nothing can follow is waited for, since it may yet answer in time.
    const instead = isSlow ? this.#next({ kind: "timed_out", isPassing: true }) : undefined;
    if (instead) {
      this.record("timed_out");
      controller?.abort();
      return instead;
    }
    const outcome = await ended;
    this.record(outcome.kind);
    const next = this.#next(outcome);
    if (!next) return answer;
    answer.then(
      (response) => discard(response.body),
      () => {},
    );
    return next;
  }

  async run(send: Send, upload: Upload | undefined): Promise<Response> {
    for (; ; this.#retriesMade++) {
      const next = await this.#try(send, upload);
      if (next instanceof Response) return next;
      if (next.pauseMs > 0) await sleep(next.pauseMs);
      this.#ctx.middleware?.cancellation.throwIfCancelled();
      this.#onFallback = next.onFallback;
      this.#isOnTrust = !next.needsBudget;
      if (!next.onFallback) this.#calls = this.#breakers.map((one) => ({ ...one, permit: "closed" }));
    }
  }
}
