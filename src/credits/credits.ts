import { logEvent } from "../request/log.ts";
import type { OriginHandler } from "../request/origin-handler.ts";
import { accountObjectName, limiterFor } from "../storage/bindings.ts";
import { newChargeId } from "../storage/charge-id.ts";
import { type LedgerClient, withCharge } from "./charge.ts";

/** Time for the settlement to arrive once the origin has had all of its own. */
const SETTLE_MS = 15_000;
const RENEW_EARLY_MS = 5000;

/** Charges the route's cost for a success, and nothing for anything else. */
export function charged(handler: OriginHandler): OriginHandler {
  return (ctx, attempt) => {
    const { cost, timeoutMs } = ctx.route;
    const account = ctx.caller?.identity?.account;
    if (cost === 0 || account === undefined) return handler(ctx, attempt);

    const holdMs = timeoutMs + (attempt?.graceMs ?? 0) + SETTLE_MS;
    const link: LedgerClient = {
      reserve: (charge) => limiterFor(ctx.env, accountObjectName(account)).reserve(charge),
      settle: (charge, succeeded) => limiterFor(ctx.env, accountObjectName(account)).settle(charge, succeeded),
      defer: ctx.defer,
      unsettled: (succeeded, error) => logEvent(ctx, "error", "credits_unsettled", { account, cost, succeeded }, error),
    };
    const name = attempt?.charge ?? newChargeId(Date.now() + holdMs);
    const charge = { ...name, cost, holdMs };
    const work = withCharge(link, charge, () => {
      // A slow upload may outlast the reservation, whose credits could then be spent twice.
      const renewal = setInterval(() => ctx.defer(link.reserve(charge)), holdMs - RENEW_EARLY_MS);
      return handler(ctx, attempt).finally(() => clearInterval(renewal));
    });
    // A client that leaves does not stop the origin, so the real outcome still decides.
    ctx.defer(work);
    return work;
  };
}
