import { confirmCaller } from "../../accounts/client.ts";
import type { KvRecords } from "../../accounts/records.ts";
import type { LimitSubject } from "../../config/middleware.ts";
import { type GatewayError, refusal, retryLater } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import type { Objection, PassedLimit } from "../../request/outcome.ts";
import type { Next, Step } from "../../request/pipeline.ts";
import { observes, refuseDenied, refuseRate, wouldRefuse } from "../../request/refuse.ts";
import { requestWith, userViewOf } from "../../request/user-view.ts";
import { likelyCredential } from "../../secrets/sources.ts";
import { sha256 } from "../../util/crypto.ts";
import { withTimeout } from "../../util/time.ts";
import { failsClosed, type GroupDecision, Limiters } from "./admit.ts";
import { type KnownLimit, knownLimits, setLimitHeaders } from "./headers.ts";
import {
  isAccountGroup,
  type LimitGroup,
  type LimitPolicy,
  objectNameOf,
  policyFor,
  policyForToken,
  termsOf,
} from "./policy.ts";
import { type Prefetch, takePrefetch, usablePrefetch } from "./prefetch.ts";
import { slotOf } from "./slot.ts";

const SUBJECT_MS = 1000;
/** Nobody knows when a slot will be free, so this is only a pause between tries. */
const SLOT_RETRY_MS = 1000;

/** Requests that the function cannot name all count as `""`, so that none of them escapes the limit. */
async function subjectOf(by: LimitSubject, ctx: RequestContext): Promise<string> {
  try {
    const answer = by({ request: requestWith(ctx.raw, null), ...userViewOf(ctx) });
    const said: unknown = await withTimeout(SUBJECT_MS, Promise.resolve(answer));
    return typeof said === "string" || typeof said === "number" ? String(said) : "";
  } catch (error) {
    logEvent(ctx, "warn", "limit_subject_failed", {}, error);
    return "";
  }
}

/** The policy with each function's answer for this request. It is hashed, so that its length and content cannot matter. */
async function withSubjects(policy: LimitPolicy, ctx: RequestContext): Promise<LimitPolicy> {
  const named = async (group: LimitGroup): Promise<LimitGroup> => {
    const by = group.limits[0]?.by;
    return typeof by === "function" ? { ...group, alias: await sha256(await subjectOf(by, ctx)) } : group;
  };
  return { ...policy, groups: await Promise.all(policy.groups.map(named)) };
}

/** Names the limit that has the longest wait, since waiting for that one is enough for all. */
function refusalBy(decisions: GroupDecision[], limits: KnownLimit[]): GatewayError {
  const exhausted = limits.filter(({ remaining }) => remaining === 0);
  // Across objects, a counter may be full for a moment of requests that are finding no slot.
  const isSpent = exhausted.length > 0 && decisions.length === 1;
  if (decisions.some(({ isFull }) => isFull) && !isSpent)
    return retryLater("concurrency_limit_exceeded", SLOT_RETRY_MS, { details: { limit: "concurrency" } });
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

function objectionOf(ctx: RequestContext, policy: LimitPolicy, error: GatewayError): Objection {
  const limit =
    error.code === "concurrency_limit_exceeded"
      ? policy.groups.find(({ concurrency }) => concurrency)?.concurrency
      : passedLimit(ctx, policy, error.facts.details?.limit);
  return { guard: "rateLimit", error, limit, hash: policy.tokenHash ?? ctx.caller?.hash };
}

/** The error that the decisions come to, if any. Whatever else is worth knowing of them goes to the log. */
function judge(
  ctx: RequestContext,
  policy: LimitPolicy,
  decisions: GroupDecision[],
  limits: KnownLimit[],
): GatewayError | undefined {
  let unavailable = false;
  for (const { group, error } of decisions) {
    if (error === undefined) continue;
    const denies = failsClosed(group, policy);
    unavailable ||= denies;
    logEvent(ctx, "error", "limiter_unreachable", { on_failure: denies ? "deny" : "allow" }, error);
  }
  if (decisions.some(({ admitted }) => !admitted)) return refusalBy(decisions, limits);
  if (unavailable) return retryLater("service_unavailable", 1000, { message: "The rate limit could not be checked." });
  for (const { group, rates } of decisions) {
    const tried = group.limits.find((_, index) => rates[index]?.exceeded);
    if (!tried) continue;
    const error = refusal("rate_limit_exceeded", { details: { limit: tried.name } });
    wouldRefuse(ctx, objectionOf(ctx, policy, error));
  }
  return undefined;
}

/** Only an admitted request keeps its slot. One whose refusal is merely observed goes on without. */
function settleSlot(ctx: RequestContext, { groups }: LimitPolicy, isAdmitted: boolean): void {
  const slot = slotOf(ctx);
  if (!slot) return;
  const pools = new Map<string, string>();
  for (const group of isAdmitted ? groups : []) {
    const pool = termsOf(group, ctx).concurrency?.pool;
    if (pool !== undefined) pools.set(objectNameOf(group, ctx), pool);
  }
  slot.renewOnlyIn(pools);
}

function conclude(
  ctx: RequestContext,
  next: Next<RequestContext>,
  policy: LimitPolicy,
  decisions: GroupDecision[],
): Promise<void> {
  const denial = decisions.find(({ denied }) => denied)?.denied;
  if (denial) {
    settleSlot(ctx, policy, false);
    refuseDenied(ctx, denial);
    return next(ctx);
  }
  const limits = knownLimits(decisions);
  const error = judge(ctx, policy, decisions, limits);
  settleSlot(ctx, policy, !error);
  if (!observes(ctx, "rateLimit")) {
    const { outcome } = ctx;
    ctx.editHeaders((headers) =>
      setLimitHeaders(headers, policy, limits, outcome.isReplay ? undefined : outcome.originStatus),
    );
  }
  if (!error) return next(ctx);
  refuseRate(ctx, objectionOf(ctx, policy, error));
  // The refusal is only observed, and may have come from memory.
  return policy.groups.some(isAccountGroup) ? confirmCaller(ctx).then(() => next(ctx)) : next(ctx);
}

/** Whether no limit can refuse the request, and no account's object could speak against its caller. */
function isOnlyCounted(ctx: RequestContext, { groups }: LimitPolicy): boolean {
  if (ctx.caller?.identity) return false;
  if (observes(ctx, "rateLimit")) return true;
  return groups.every(({ limits, concurrency }) => !concurrency && limits.every(({ observe }) => observe));
}

/** A credential that `auth` does not read yet is counted as it will be once it does, and not by its address. */
async function count(limiters: Limiters, ctx: RequestContext): Promise<void> {
  const isUnread = !ctx.caller && ctx.outcome.objections?.some(({ guard }) => guard === "auth");
  const token = isUnread ? likelyCredential(ctx.request)?.value : undefined;
  const usual = token ? policyForToken(ctx, await sha256(token)) : policyFor(ctx);
  const policy = usual.hasFunctions ? await withSubjects(usual, ctx) : usual;
  const decisions = await limiters.admit(ctx, policy);
  const error = judge(ctx, policy, decisions, knownLimits(decisions));
  settleSlot(ctx, policy, !error);
  if (error) refuseRate(ctx, objectionOf(ctx, policy, error));
}

/** Counts beside the request, which does not wait for it. Its event does, since the count may yet object. */
function countInBackground(limiters: Limiters, ctx: RequestContext): void {
  const counting = count(limiters, ctx).catch((error) => logEvent(ctx, "error", "limiter_unreachable", {}, error));
  ctx.defer(counting);
  ctx.lifetime.holdOpen(() => counting);
}

/** For a request that has a prefetch to use, or functions to ask first. */
async function admitLater(
  limiters: Limiters,
  ctx: RequestContext,
  next: Next<RequestContext>,
  usual: LimitPolicy,
  prefetch?: Prefetch,
): Promise<void> {
  const policy = usual.hasFunctions ? await withSubjects(usual, ctx) : usual;
  const result = prefetch && (await usablePrefetch(ctx, prefetch, policy));
  const decisions = await limiters.admit(ctx, policy, result && { result, askedAt: prefetch.askedAt });
  return conclude(ctx, next, policy, decisions);
}

/** An account whose plan comes from `verify` may have no key and no record, and its usage must still be in a backup. */
function markQuotaUser(ctx: RequestContext, records: KvRecords): void {
  const { identity, account, plan } = ctx.caller ?? {};
  if (plan?.monthlyQuota === undefined || account || !identity) return;
  records.markOnce(ctx.env, identity.account, ctx.defer);
}

/** Admits the request under all its rate limits, its account's quota and `concurrency`, or refuses it without using any. */
export function rateLimit(records: KvRecords): Step<RequestContext> {
  const limiters = new Limiters();
  return function limitRate(ctx, next) {
    markQuotaUser(ctx, records);
    const policy = policyFor(ctx);
    const prefetch = takePrefetch(ctx);
    if (prefetch) return admitLater(limiters, ctx, next, policy, prefetch);
    if (policy.groups.length === 0) return next(ctx);
    if (isOnlyCounted(ctx, policy)) {
      countInBackground(limiters, ctx);
      return next(ctx);
    }
    if (policy.hasFunctions) return admitLater(limiters, ctx, next, policy);
    const decisions = limiters.admit(ctx, policy);
    if (decisions instanceof Promise) return decisions.then((all) => conclude(ctx, next, policy, all));
    return conclude(ctx, next, policy, decisions);
  };
}
