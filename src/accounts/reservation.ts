import { WAIT_UNTIL_MS } from "../config/route.ts";
import type { RequestContext } from "../request/context.ts";
import { idempotencyAskedFor } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { retryInBackground } from "../storage/calls.ts";
import type { Charge } from "../storage/limiter/ledger.ts";
import { newChargeId } from "../storage/limiter/ledger.ts";
import { AccountClient } from "./client.ts";

/** Time for the settlement to arrive once the origin has had all of its own. */
const SETTLE_MS = 15_000;

/** The request's charge. It has one id from the start, so that three steps can each speak of it without waiting for another. */
export function chargeFor(ctx: RequestContext): Charge | undefined {
  const { cost, timeoutMs } = ctx.route;
  if (cost === 0 || !ctx.caller?.identity) return undefined;
  const retried = idempotencyAskedFor(ctx);
  const holdMs = timeoutMs + (retried ? WAIT_UNTIL_MS : 0) + SETTLE_MS;
  ctx.credits.charge ??= {
    ...newChargeId(Date.now() + (retried ? retried.leaseMs + retried.ttlMs : holdMs)),
    cost,
    holdMs,
  };
  return ctx.credits.charge;
}

/** A success's charge: what the origin's answer says where the route lets it, and never more than was reserved. */
export function chargeAfter(ctx: RequestContext, charge: Charge, headers: Headers): Charge {
  const { costHeader } = ctx.route;
  if (costHeader === undefined) return charge;
  const said = headers.get(costHeader);
  if (said !== null && /^\d+$/.test(said) && Number(said) <= charge.cost) return { ...charge, cost: Number(said) };
  const cause = said === null ? "is missing" : `is no whole number from 0 to ${charge.cost}`;
  if (!ctx.upstream.isReplay) logEvent(ctx, "warn", "cost_unreported", { cost: charge.cost }, `${costHeader} ${cause}`);
  return charge;
}

/** Makes a charge final or gives it back. After a failure it is tried on in the background. */
export function settleCharge(ctx: RequestContext, account: string, charge: Charge, succeeded: boolean): Promise<void> {
  if (charge.id === ctx.credits.charge?.id) ctx.credits.isSettled = true;
  if (succeeded && !ctx.upstream.isReplay) ctx.credits.paid = charge.cost;
  return retryInBackground(
    () => new AccountClient(ctx.env, account).settle(charge, succeeded),
    ctx.defer,
    (error) => logEvent(ctx, "error", "credits_unsettled", { account, cost: charge.cost, succeeded }, error),
  );
}

/** Gives back a charge that was reserved along with an admission, unless the credits step has taken it over. */
export async function releaseReservation(ctx: RequestContext, account: string): Promise<void> {
  const { charge, reservation } = ctx.credits;
  ctx.credits.reservation = undefined;
  if (charge && reservation) await settleCharge(ctx, account, charge, false);
}
