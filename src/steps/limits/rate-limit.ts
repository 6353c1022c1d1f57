import type { Next } from "hono";
import { confirmCaller } from "../../accounts/confirm-caller.ts";
import { type GatewayError, refusal, retryLater } from "../../errors/error.ts";
import type { HonoContext, RequestContext, Step } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import type { PassedLimit } from "../../request/outcome.ts";
import { observes, refuseDenied, refuseRate, wouldRefuse } from "../../request/refuse.ts";
import { likelyCredential } from "../../secrets/likely-credential.ts";
import { sha256 } from "../../util/crypto.ts";
import type { GroupDecision } from "./admit.ts";
import { failsClosed, Limiters } from "./admit.ts";
import type { ReportedLimit } from "./headers.ts";
import { reportedLimits, setLimitHeaders } from "./headers.ts";
import type { LimitPolicy } from "./policy.ts";
import { isAccountGroup, policyFor } from "./policy.ts";
import type { Prefetch } from "./prefetch.ts";
import { takePrefetch, usablePrefetch } from "./prefetch.ts";
import { withSubjects } from "./subjects.ts";

/** Names the limit that has the longest wait, since waiting for that one is enough for all. */
function refusalBy(limits: ReportedLimit[]): GatewayError {
  const exhausted = limits.filter(({ remaining }) => remaining === 0);
  const [longest] = exhausted.sort((a, b) => b.resetMs - a.resetMs);
  const quota = exhausted.find(({ isQuota }) => isQuota);
  const details = { limit: (quota ?? longest)?.name };
  return retryLater(quota ? "request_quota_exceeded" : "rate_limit_exceeded", longest?.resetMs ?? 0, { details });
}

function passedLimit({ route, caller }: RequestContext, policy: LimitPolicy, name: unknown): PassedLimit | undefined {
  const limit = policy.groups.flatMap(({ limits }) => limits).find((one) => one.name === name);
  if (!limit) return undefined;
  const [usual, ...others] = route.defaultLimits;
  const isTopLevel = limit.counter.startsWith("default") && !caller?.rateLimit && !caller?.plan?.rateLimit;
  const isPlain =
    others.length === 0 &&
    !usual?.name &&
    typeof limit.by === "string" &&
    limit.store === "durable" &&
    limit.onFailure === "allow";
  return { ...limit, key: isTopLevel && isPlain ? "rateLimit" : undefined };
}

/** The error that the decisions come to, if any. Whatever else is worth knowing of them goes to the log. */
function judge(
  ctx: RequestContext,
  policy: LimitPolicy,
  decisions: GroupDecision[],
  limits: ReportedLimit[],
): GatewayError | undefined {
  let unavailable = false;
  for (const { group, error } of decisions) {
    if (error === undefined) continue;
    const denies = failsClosed(group, policy);
    unavailable ||= denies;
    logEvent(ctx, "error", "limiter_unreachable", { on_failure: denies ? "deny" : "allow" }, error);
  }
  if (decisions.some(({ admitted }) => !admitted)) return refusalBy(limits);
  if (unavailable) return retryLater("service_unavailable", 1000, { message: "The rate limit could not be checked." });
  for (const { group, rates } of decisions) {
    const tried = group.limits.find((_, index) => rates[index]?.exceeded);
    if (!tried) continue;
    const error = refusal("rate_limit_exceeded", { details: { limit: tried.name } });
    wouldRefuse(ctx, {
      guard: "rateLimit",
      error,
      limit: passedLimit(ctx, policy, tried.name),
      hash: ctx.caller?.hash,
    });
  }
  return undefined;
}

function conclude(c: HonoContext, next: Next, policy: LimitPolicy, decisions: GroupDecision[]): Promise<void> {
  const ctx = c.get("gatewayContext");
  const denial = decisions.find(({ denied }) => denied)?.denied;
  if (denial) {
    refuseDenied(ctx, denial);
    return next();
  }
  const limits = reportedLimits(decisions);
  const error = judge(ctx, policy, decisions, limits);
  if (!observes(ctx, "rateLimit"))
    ctx.onHeaders = (headers) =>
      setLimitHeaders(headers, policy, limits, ctx.upstream.isReplay ? undefined : ctx.upstream.status);
  if (!error) return next();
  refuseRate(ctx, error, passedLimit(ctx, policy, error.facts.details?.limit));
  // The refusal is only observed, and may have come from memory.
  return policy.groups.some(isAccountGroup) ? confirmCaller(ctx).then(next) : next();
}

/** Whether no limit can refuse the request, and no account's object could speak against its caller. */
function isOnlyCounted(ctx: RequestContext, { groups }: LimitPolicy): boolean {
  if (ctx.caller?.identity) return false;
  return observes(ctx, "rateLimit") || groups.every(({ limits }) => limits.every(({ observe }) => observe));
}

/** A credential that `auth` does not read yet is counted as it will be once it does, and not by its address. */
async function count(limiters: Limiters, request: RequestContext, raw: Request): Promise<void> {
  const isUnread = !request.caller && request.outcome.objections?.some(({ guard }) => guard === "auth");
  const token = isUnread ? likelyCredential(request.request)?.value : undefined;
  const ctx = token ? { ...request, caller: { hash: await sha256(token) } } : request;
  const usual = policyFor(ctx);
  const policy = usual.hasFunctions ? await withSubjects(usual, ctx, raw) : usual;
  const decisions = await limiters.admit(ctx, policy);
  const error = judge(ctx, policy, decisions, reportedLimits(decisions));
  if (error) refuseRate(ctx, error, passedLimit(ctx, policy, error.facts.details?.limit));
}

function admit(
  limiters: Limiters,
  c: HonoContext,
  next: Next,
  policy: LimitPolicy,
  prefetch?: Prefetch,
): Promise<void> {
  const ctx = c.get("gatewayContext");
  const decisions = prefetch
    ? usablePrefetch(ctx, prefetch, policy).then((result) =>
        limiters.admit(ctx, policy, result && { result, askedAt: prefetch.askedAt }),
      )
    : limiters.admit(ctx, policy);
  return decisions instanceof Promise
    ? decisions.then((all) => conclude(c, next, policy, all))
    : conclude(c, next, policy, decisions);
}

/** Admits the request under all its rate limits and its account's quota, or refuses it without using any. */
export function rateLimit(): Step {
  const limiters = new Limiters();
  return function limitRate(c, next) {
    const ctx = c.get("gatewayContext");
    const policy = policyFor(ctx);
    const prefetch = takePrefetch(ctx);
    if (policy.groups.length === 0 && !prefetch) return next();
    if (!prefetch && isOnlyCounted(ctx, policy)) {
      ctx.outcome.counting = count(limiters, ctx, c.req.raw).catch((error) =>
        logEvent(ctx, "error", "limiter_unreachable", {}, error),
      );
      ctx.defer(ctx.outcome.counting);
      return next();
    }
    if (!policy.hasFunctions) return admit(limiters, c, next, policy, prefetch);
    return withSubjects(policy, ctx, c.req.raw).then((named) => admit(limiters, c, next, named, prefetch));
  };
}
