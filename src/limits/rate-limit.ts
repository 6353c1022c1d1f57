import type { RateLimit } from "../config/schema.ts";
import { retryLater } from "../errors/error.ts";
import { clientAddress } from "../request/address.ts";
import type { RequestContext, Step } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { observes, refuse } from "../request/observe.ts";
import { accountObjectName, binding, limiterFor } from "../storage/bindings.ts";
import type { CounterLimit, LimitRequest } from "../storage/counter.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { sha256 } from "../util/crypto.ts";
import { limitHeaders } from "./headers.ts";
import { type KvAccess, KvLimiter } from "./kv-limiter.ts";
import { type LimitDecision, LimiterClient, type LimiterStub } from "./limiter-client.ts";

const REMEMBERED_SUBJECTS = 10_000;

interface Subject {
  /** The Durable Object that counts for it. */
  object: string;
  /** Its counter there. */
  rate: CounterLimit;
}

/** An account's keys are counted in the account's object, beside its quota, so that one round trip serves both. */
function subjectOf({ caller, request, route }: RequestContext, { by, limit, window }: RateLimit): Subject {
  const name = route.counter ?? "default";
  const identity = caller?.identity;
  if (by === "ip" || !caller) return { object: `ip:${clientAddress(request)}`, rate: { counter: name, limit, window } };
  if (!identity) return { object: `key:${caller.hash}`, rate: { counter: name, limit, window } };
  const counter = by === "key" && caller.subject ? `${caller.subject} ${name}` : name;
  return { object: accountObjectName(identity.account), rate: { counter, limit, window } };
}

class Limiters {
  readonly #durable = new BoundedMap<string, LimiterClient>(REMEMBERED_SUBJECTS);
  readonly #kv = new BoundedMap<string, KvLimiter>(REMEMBERED_SUBJECTS);

  durable(
    { env, defer }: RequestContext,
    object: string,
    terms: Pick<LimitRequest, "rate" | "quota">,
    mayLease: boolean,
  ): Promise<LimitDecision> {
    const { rate, quota } = terms;
    const key = `${object}\n${rate?.counter}\n${rate?.limit}/${rate?.window}/${quota}/${mayLease}`;
    const limiter = this.#durable.getOrCreate(key, () => new LimiterClient(terms, mayLease));
    const link: LimiterStub = {
      take: (request) => limiterFor(env, object).take(request),
      giveBack: (request) => limiterFor(env, object).giveBack(request),
    };
    return limiter.take(link, defer);
  }

  async kv(ctx: RequestContext, { object, rate }: Subject, { onFailure }: RateLimit): Promise<LimitDecision> {
    const key = `${object}\n${rate.counter}`;
    const hash = this.#kv.has(key) ? "" : await sha256(key);
    const limiter = this.#kv.get(key) ?? new KvLimiter(hash);
    // Written on every use, so that a busy subject is the last to be forgotten.
    this.#kv.set(key, limiter);
    const report = (error: unknown): void =>
      logEvent(ctx, "warn", "limiter_unreachable", { store: "kv", on_failure: onFailure }, error);
    const link: KvAccess = { kv: binding(ctx.env, "GATEWAY_KV"), defer: ctx.defer, report };
    // Without KV the isolate's own count still holds, which is better than no limit.
    if (!(await limiter.load(link)) && onFailure === "deny") throw new Error("the shared counts could not be read");
    return limiter.take(rate, link);
  }
}

async function decide(
  limiters: Limiters,
  ctx: RequestContext,
  limit: RateLimit | false,
  quota: number | undefined,
): Promise<LimitDecision> {
  const account = accountObjectName(ctx.caller?.identity?.account ?? "");
  if (!limit) return limiters.durable(ctx, account, { quota }, false);
  const subject = subjectOf(ctx, limit);
  const { object, rate } = subject;
  if (limit.store === "durable" && (quota === undefined || object === account))
    return limiters.durable(ctx, object, { rate, quota }, true);

  const first = await (limit.store === "kv"
    ? limiters.kv(ctx, subject, limit)
    : limiters.durable(ctx, object, { rate }, false));
  if (!first.admitted || quota === undefined) return first;
  // The two counts are in different places, so the first is taken back if the second refuses.
  const second = await limiters.durable(ctx, account, { quota }, false);
  if (second.admitted || !first.rate) return { ...second, rate: first.rate };
  await first.undo?.().catch((error) => logEvent(ctx, "warn", "limiter_unreachable", {}, error));
  return { ...second, rate: { ...first.rate, remaining: first.rate.remaining + 1 } };
}

/** Admits the request under its rate limit and its account's quota, or refuses it without using either. */
export function rateLimit(): Step {
  const limiters = new Limiters();
  return async function limitRate(c, next) {
    const ctx = c.get("gatewayContext");
    const { route } = ctx;
    const plan = route.own ? undefined : ctx.caller?.plan;
    const limit = route.counter === undefined ? (plan?.rateLimit ?? route.rateLimit) : route.rateLimit;
    const quota = plan?.monthlyQuota;
    if (!limit && quota === undefined) return next();

    let decision: LimitDecision = { admitted: true };
    try {
      decision = await decide(limiters, ctx, limit, quota);
    } catch (error) {
      const onFailure = limit ? limit.onFailure : "allow";
      logEvent(ctx, "error", "limiter_unreachable", { on_failure: onFailure }, error);
      if (onFailure === "deny")
        refuse(
          ctx,
          "rateLimit",
          retryLater("service_unavailable", 1000, { message: "The rate limit could not be checked." }),
        );
    }
    if (!observes(ctx, "rateLimit")) ctx.headers.push(...limitHeaders(decision, limit, quota, Date.now()));
    if (decision.admitted) return next();
    const rateWait = decision.rate?.remaining === 0 ? decision.rate.resetMs : 0;
    const error =
      decision.quota?.remaining === 0
        ? retryLater("request_quota_exceeded", Math.max(decision.quota.resetMs, rateWait))
        : retryLater("rate_limit_exceeded", rateWait);
    refuse(ctx, "rateLimit", error);
    return next();
  };
}
