import { AccountClient } from "../../accounts/client.ts";
import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import { callWithTimeout } from "../../storage/calls.ts";
import type { LimitResult, LimitTerms } from "../../storage/limiter/limit-protocol.ts";
import { undoOf } from "./limiter-client.ts";
import { asksForSlot, stubFor } from "./limiter-stub.ts";
import { isAccountGroup, type LimitGroup, type LimitPolicy, objectNameOf, policyFor, termsOf } from "./policy.ts";
import { openSlot } from "./slot.ts";

/** An admission that was asked for while the account was still being read from KV. */
export interface Prefetch {
  askedAt: number;
  /** `undefined` if the call failed, or if it found the caller denied. */
  answer: Promise<{ result: LimitResult; group: LimitGroup } | undefined>;
  /** Gives the admission back. */
  undo(): Promise<void>;
}

const prefetches = new WeakMap<RequestContext, Prefetch>();

function accountGroup(ctx: RequestContext, plan?: string): LimitGroup | undefined {
  return policyFor(ctx, plan).groups.find(isAccountGroup);
}

/**
 * Asks the account's object for an admission before the account's plan is known, so that a cold key waits for one round
 * trip less. The object applies the plan that it was last told of. If that proves wrong, the admission is given back.
 */
export function prefetchAdmission(ctx: RequestContext): void {
  const account = ctx.caller?.identity?.account;
  const groups = new Map([undefined, ...ctx.config.plans.keys()].map((plan) => [plan, accountGroup(ctx, plan)]));
  const usual = groups.get(undefined);
  const [some] = [...groups.values()].filter((group) => group !== undefined);
  if (!some || account === undefined) return;
  const stub = stubFor(ctx, some, objectNameOf(some, ctx));
  const termsFor = (group: LimitGroup | undefined): LimitTerms => (group ? termsOf(group, ctx) : {});
  const plans = [...groups].flatMap(([plan, group]): [string, LimitTerms][] =>
    plan === undefined || group?.signature === usual?.signature ? [] : [[plan, termsFor(group)]],
  );
  const provisional = [...groups.keys()].some((plan) => policyFor(ctx, plan).groups.length > 1);
  const request = { ...termsFor(usual), plans, provisional };
  const slot = asksForSlot(request) ? openSlot(ctx) : undefined;
  const answer = callWithTimeout(() => stub.take(request)).then(
    (result) => {
      const group = groups.get(result.plan);
      return group && !result.denied ? { result, group } : undefined;
    },
    () => undefined,
  );
  const undo = async (): Promise<void> => {
    const { result, group } = (await answer) ?? {};
    if (!result?.granted || !group) return;
    await callWithTimeout(() => stub.giveBack(undoOf(termsFor(group), result))).catch((error) =>
      logEvent(ctx, "warn", "limiter_unreachable", {}, error),
    );
  };
  prefetches.set(ctx, { askedAt: Date.now(), answer, undo });
  // For a request that is refused before it reaches the limits.
  ctx.lifetime.beforeResponse(async () => {
    const unused = takePrefetch(ctx);
    if (unused) await Promise.all([unused.undo(), slot?.release()]);
  });
}

/** The request's prefetch, if it has one, which the caller must then use or undo. */
export function takePrefetch(ctx: RequestContext): Prefetch | undefined {
  const prefetch = prefetches.get(ctx);
  if (prefetch) prefetches.delete(ctx);
  return prefetch;
}

/** The prefetched result, if it was made on the policy's own terms. Otherwise it is given back. */
export async function usablePrefetch(
  ctx: RequestContext,
  prefetch: Prefetch,
  policy: LimitPolicy,
): Promise<LimitResult | undefined> {
  const answer = await prefetch.answer;
  if (policy.groups.some((group) => group.signature === answer?.group.signature && isAccountGroup(group)))
    return answer?.result;
  await prefetch.undo();
  // The object did not know the plan, as for an account that has not been changed since it was first stored.
  const { account, identity } = ctx.caller ?? {};
  if (account && identity) ctx.defer(new AccountClient(ctx.env, identity.account).notify({ account }));
  return undefined;
}
