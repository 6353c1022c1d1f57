import { reservationOf } from "../../accounts/charge.ts";
import type { Reservation } from "../../accounts/reservation.ts";
import type { RequestContext } from "../../request/context.ts";
import { limiterFor } from "../../storage/bindings.ts";
import type { CounterStatus, LimitRequest, LimitResult } from "../../storage/limiter/limit-protocol.ts";
import type { Limiter } from "../../storage/limiter/limiter.ts";
import { declaredLength } from "../../util/http/incoming.ts";
import type { LimiterStub } from "./limiter-client.ts";
import type { LimitGroup } from "./policy.ts";
import { slotOf } from "./slot.ts";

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

/** The reservation that can share this call, and save one of its own. */
function sharedReservation(ctx: RequestContext, { lease }: LimitRequest): Reservation | undefined {
  // Under MCP only the body, which is yet to be read, says whether there is a cost.
  if (ctx.route.cost === 0 || ctx.route.isMcp || lease?.ahead) return undefined;
  const length = declaredLength(ctx.request);
  return length !== undefined && length <= MAX_EARLY_BODY ? reservationOf(ctx) : undefined;
}

function mayYetBeRefused({ route }: RequestContext, { provisional, plans }: LimitRequest): boolean {
  return Boolean(
    provisional || plans || route.validate || route.operation || route.idempotency || route.use.length > 0,
  );
}

/** A call to an account's object also carries what this isolate knows of the caller, and the request's charge. */
async function takeForAccount(ctx: RequestContext, object: Stub, asked: LimitRequest): Promise<LimitResult> {
  const { caller } = ctx;
  const request = { ...asked, caller: caller?.revisions };
  const reservation = sharedReservation(ctx, asked);
  let call: Promise<LimitResult>;
  if (reservation) {
    ctx.lifetime.beforeResponse(() => reservation.releaseUnused());
    const provisionalCharge = mayYetBeRefused(ctx, asked);
    call = reservation.withAdmission(object.take({ ...request, charge: reservation.charge, provisionalCharge }));
    ctx.defer(call);
  } else {
    call = object.take(request);
  }
  const result = await call;
  if (caller && !result.denied) caller.isConfirmed = true;
  return result;
}

export function asksForSlot({ concurrency, plans = [] }: LimitRequest): boolean {
  return concurrency !== undefined || plans.some(([, terms]) => terms.concurrency);
}

/** Calls to one `Limiter` on behalf of one request. */
export function stubFor(ctx: RequestContext, group: LimitGroup, name: string): LimiterStub {
  const object = (): Stub => limiterFor(ctx.env, name);
  const isAccounts = group.scope === "account" && ctx.caller?.identity !== undefined;
  const call = (request: LimitRequest): Promise<LimitResult> =>
    isAccounts ? takeForAccount(ctx, object(), request) : object().take(request);
  return {
    async take(request) {
      const slot = asksForSlot(request) ? slotOf(ctx) : undefined;
      const result = await (slot?.withAdmission(name, (more) => call({ ...request, ...more })) ?? call(request));
      const knowsOnlyRate = request.more && result.at === undefined && !result.denied;
      return knowsOnlyRate ? takeOneByOne(object, request, result) : result;
    },
    giveBack: (request) => object().giveBack(request),
    defer: ctx.defer,
  };
}
