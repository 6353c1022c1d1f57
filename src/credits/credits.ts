import { logCall } from "../request/context.ts";
import type { Exchange } from "../request/origin-handler.ts";
import { accountObject, limiterFor } from "../storage/bindings.ts";
import { nameCharge } from "../storage/charge-id.ts";
import { type LedgerLink, withCharge } from "./charge.ts";

/** Time for the settlement to arrive once the origin has had all of its own. */
const SETTLE_MS = 15_000;

/** Step 9. Charges the route's cost for a success, and nothing for anything else. */
export function charged(exchange: Exchange): Exchange {
  return (call, overtime) => {
    const { cost, timeoutMs } = call.route;
    const account = call.caller?.identity?.account;
    if (cost === 0 || account === undefined) return exchange(call, overtime);

    const holdMs = timeoutMs + (overtime?.ms ?? 0) + SETTLE_MS;
    const link: LedgerLink = {
      reserve: (charge) => limiterFor(call.env, accountObject(account)).reserve(charge),
      settle: (charge, succeeded) => limiterFor(call.env, accountObject(account)).settle(charge, succeeded),
      defer: call.defer,
      unsettled: (succeeded, error) => logCall(call, "error", "credits_unsettled", { account, cost, succeeded }, error),
    };
    const name = overtime?.charge ?? nameCharge(Date.now() + holdMs);
    const work = withCharge(link, { ...name, cost, holdMs }, () => exchange(call, overtime));
    // A client that leaves does not stop the origin, so the real outcome still decides.
    call.defer(work);
    return work;
  };
}
