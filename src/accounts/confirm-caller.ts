import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { refuseDenied } from "../request/refuse.ts";
import { AccountClient } from "./client.ts";

/**
 * Asks the account's object whether the caller has been revoked or suspended a moment ago. It is for a request that is
 * about to be served without the call that would have told.
 */
export async function confirmCaller(ctx: RequestContext): Promise<void> {
  const { caller, env } = ctx;
  if (!caller?.identity || caller.isConfirmed) return;
  const account = new AccountClient(env, caller.identity.account);
  const denial = await account
    .denial(caller.revisions)
    .catch((error) => logEvent(ctx, "warn", "limiter_unreachable", {}, error));
  caller.isConfirmed = true;
  if (denial) refuseDenied(ctx, denial);
}
