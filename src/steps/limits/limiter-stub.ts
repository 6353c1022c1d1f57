import { chargeFor, releaseReservation, settleCharge } from "../../accounts/reservation.ts";
import type { RequestContext } from "../../request/context.ts";
import { limiterFor } from "../../storage/bindings.ts";
import type { CounterStatus, LimitRequest, LimitResult } from "../../storage/limiter/limit-protocol.ts";
import type { Limiter } from "../../storage/limiter/limiter.ts";
import { declaredLength } from "../../util/http/incoming.ts";
import type { LimiterStub } from "./limiter-client.ts";
import type { LimitGroup } from "./policy.ts";

/** A larger body could take long to arrive, and its request would hold credits meanwhile. */
const MAX_EARLY_BODY = 64 * 1024;

type Stub = DurableObjectStub<Limiter>;

/** During a deploy the object may be one that knows only `rate`. It is then asked about each other limit alone. */
async function takeOneByOne(object: () => Stub, request: LimitRequest, first: LimitResult): Promise<LimitResult> {
  const taken: LimitRequest[] = [];
  const more: CounterStatus[] = [];
  if (request.rate && first.granted > 0) {
    const lease = first.granted > 1 ? request.lease?.id : undefined;
    taken.push({
      rate: request.rate,
      quota: request.quota,
      leftover: { stamp: first.stamp, count: first.granted, lease },
    });
  }
  for (const rate of first.granted > 0 ? (request.more ?? []) : []) {
    const { granted, stamp, rate: status = { remaining: 0, resetMs: 0 } } = await object().take({ rate });
    more.push({ remaining: status.remaining, resetMs: status.resetMs, exceeded: rate.observe && granted === 0 });
    if (granted > 0) taken.push({ rate, leftover: { stamp, count: 1 } });
    else if (!rate.observe) {
      await Promise.all(taken.map((undo) => object().giveBack(undo)));
      return { ...first, granted: 0, validMs: 0, more };
    }
  }
  // A lease would cover the first limit alone.
  return { ...first, granted: Math.min(1, first.granted), validMs: 0, more };
}

/** What rides on a call to an account's object: what this isolate knows of the caller, and the request's charge. */
function withAccountParts(ctx: RequestContext, request: LimitRequest): LimitRequest {
  const { route } = ctx;
  const caller = ctx.caller?.revisions;
  const isSmall = route.cost > 0 && (declaredLength(ctx.request) ?? Number.POSITIVE_INFINITY) <= MAX_EARLY_BODY;
  const charge = isSmall && !request.lease?.ahead ? chargeFor(ctx) : undefined;
  if (!charge) return { ...request, caller };
  const provisionalCharge = Boolean(
    request.provisional ||
      request.plans ||
      route.validate ||
      route.operation ||
      route.idempotency ||
      route.use.length > 0,
  );
  return { ...request, caller, charge, provisionalCharge };
}

/** A call to an account's object. Whatever becomes of it, a charge that it may have reserved is settled in the end. */
async function takeForAccount(
  ctx: RequestContext,
  account: string,
  object: Stub,
  request: LimitRequest,
): Promise<LimitResult> {
  const { credits, caller } = ctx;
  const { charge } = request;
  // From a prefetch. It stands even if this call is refused.
  const earlier = credits.reservation;
  const askedAt = Date.now();
  if (charge) {
    credits.reservation = { ...earlier };
    ctx.lifetime.beforeResponse(() => releaseReservation(ctx, account));
  }
  const result: LimitResult = await object.take(request);
  if (caller && !result.denied) caller.isConfirmed = true;
  if (!charge) return result;
  // Calls can overtake each other, so this one may have arrived after the settlement.
  if (result.reserved && credits.isSettled) await settleCharge(ctx, account, charge, false);
  else if (credits.reservation) credits.reservation = result.reserved ? { at: askedAt } : earlier;
  return result;
}

/** Calls to one `Limiter` on behalf of one request. */
export function stubFor(ctx: RequestContext, group: LimitGroup, name: string): LimiterStub {
  const object = (): Stub => limiterFor(ctx.env, name);
  const account = group.scope === "account" ? ctx.caller?.identity?.account : undefined;
  return {
    async take(asked) {
      const request = account === undefined ? asked : withAccountParts(ctx, asked);
      const call = account === undefined ? object().take(request) : takeForAccount(ctx, account, object(), request);
      if (request.charge) ctx.defer(call);
      const result: LimitResult = await call;
      return request.more && result.at === undefined && !result.denied ? takeOneByOne(object, request, result) : result;
    },
    giveBack: (request) => object().giveBack(request),
    defer: ctx.defer,
  };
}
