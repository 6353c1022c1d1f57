import { WAIT_UNTIL_MS } from "../config/route.ts";
import { idempotencyAskedFor, type RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { retryInBackground } from "../storage/calls.ts";
import { type Charge, newChargeId } from "../storage/limiter/ledger.ts";
import { getOrCreate } from "../util/maps.ts";
import { AccountClient } from "./client.ts";
import { roundedUp } from "./cost-reader.ts";
import { isFreeMcpCall } from "./free-calls.ts";
import { type Ledger, Reservation } from "./reservation.ts";

/** Time for the settlement to arrive once the origin has had all of its own. */
const SETTLE_MS = 15_000;

const DECIMAL = /^\d+(\.\d+)?(e-\d+)?$/i;

const reservations = new WeakMap<RequestContext, Reservation | "free">();

export function ledgerOf(ctx: RequestContext, account: string): Ledger {
  const client = new AccountClient(ctx.env, account);
  return {
    reserve: (charge) => client.reserve(charge, ctx.caller?.revisions),
    renew: (charge) => client.renew(charge),
    settle: (charge, succeeded) =>
      retryInBackground(
        () => client.settle(charge, succeeded),
        ctx.defer,
        (error) => logEvent(ctx, "error", "credits_unsettled", { account, cost: charge.cost, succeeded }, error),
      ),
    defer: ctx.defer,
  };
}

function newCharge(ctx: RequestContext): Charge {
  const { cost, timeoutMs } = ctx.route;
  const idempotency = idempotencyAskedFor(ctx);
  const holdMs = timeoutMs + (idempotency ? WAIT_UNTIL_MS : 0) + SETTLE_MS;
  const repeatsForMs = idempotency ? idempotency.leaseMs + idempotency.ttlMs : holdMs;
  return { ...newChargeId(Date.now() + repeatsForMs), cost, holdMs };
}

/** The request's one reservation, or `undefined` if it costs nothing. Under MCP, ask only once its body is held. */
export function reservationOf(ctx: RequestContext): Reservation | undefined {
  const identity = ctx.caller?.identity;
  if (ctx.route.cost === 0 || !identity) return undefined;
  const reservation = getOrCreate(reservations, ctx, () =>
    ctx.route.isMcp && isFreeMcpCall(ctx) ? "free" : new Reservation(ledgerOf(ctx, identity.account), newCharge(ctx)),
  );
  return reservation === "free" ? undefined : reservation;
}

/** What a success costs: what its headers say where the route lets them, and never more than was `reserved`. */
export function costOf(ctx: RequestContext, reserved: number, headers: Headers): number {
  const { costHeader } = ctx.route;
  if (costHeader === undefined) return reserved;
  const said = headers.get(costHeader);
  const cost = said !== null && DECIMAL.test(said) ? roundedUp(Number(said)) : Number.NaN;
  if (cost <= reserved) return cost;
  const cause = said === null ? "is missing" : `is no number from 0 to ${reserved}`;
  if (!ctx.outcome.isReplay) logEvent(ctx, "warn", "cost_unreported", { cost: reserved }, `${costHeader} ${cause}`);
  return reserved;
}
