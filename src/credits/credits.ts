import type { Cancellation } from "../request/cancellation.ts";
import { chargeAfter, chargeFor, releaseReservation, settleCharge } from "../request/charge.ts";
import type { RequestContext } from "../request/context.ts";
import type { IdempotentAttempt, OriginAnswer, OriginHandler } from "../request/origin-handler.ts";
import { accountObjectName, limiterFor } from "../storage/bindings.ts";
import { callWithTimeout } from "../storage/calls.ts";
import type { KvRecords } from "../storage/kv/records.ts";
import type { Charge } from "../storage/limiter/ledger.ts";
import { withTimeout } from "../util/time.ts";
import type { LedgerClient } from "./charge.ts";
import { reserveCharge, withCharge } from "./charge.ts";

/** A reservation is made again this long before it would end, and is no longer trusted this long after it was made. */
const MARGIN_MS = 5000;

/** Makes a success's charge final once middleware can no longer give up on the answer, and before that leaves. */
function settleAfterMiddleware(ctx: RequestContext, account: string, charge: Charge, { decision }: Cancellation): void {
  const settling = withTimeout(MARGIN_MS, decision)
    .catch(() => "completed")
    .then((decided) => settleCharge(ctx, account, charge, decided === "completed"));
  ctx.defer(settling);
  ctx.lifetime.beforeResponse(() => settling);
}

/** Charges the route's cost for a success, and nothing for anything else. */
export function charged(records: KvRecords, handler: OriginHandler): OriginHandler {
  async function run(
    ctx: RequestContext,
    account: string,
    own: Charge,
    attempt?: IdempotentAttempt,
  ): Promise<OriginAnswer> {
    const charge = { ...own, ...attempt?.charge };
    // An answer under an Idempotency-Key is kept for the retry, and so is paid for even if middleware gives up on it.
    const cancellation = attempt ? undefined : ctx.cancellation;
    const ledger: LedgerClient = {
      reserve: () => limiterFor(ctx.env, accountObjectName(account)).reserve(charge, ctx.caller?.revisions),
      settle: async (final, succeeded) =>
        succeeded && cancellation
          ? settleAfterMiddleware(ctx, account, final, cancellation)
          : settleCharge(ctx, account, final, succeeded),
      defer: ctx.defer,
    };
    // A retry goes on under its first attempt's charge, which may be paid already.
    if (charge.id !== own.id) await releaseReservation(ctx, account);
    const reservedAt = ctx.credits.reservation?.at ?? 0;
    if (Date.now() - reservedAt > MARGIN_MS) await reserveCharge(ledger, charge);
    // Only now, so that an earlier reservation is still given back if that was refused.
    ctx.credits.reservation = undefined;
    // An earlier release put an account with neither a key nor a record in no list.
    if (!ctx.caller?.identity?.keyId && !ctx.caller?.account) ctx.defer(records.markFunded(ctx.env, account));

    const work = (): Promise<OriginAnswer> => {
      // A slow upload may outlast the reservation, whose credits could then be spent twice.
      let renewing: Promise<unknown> | undefined;
      const renew = (): void => {
        const reserve = async (): Promise<unknown> => limiterFor(ctx.env, accountObjectName(account)).reserve(charge);
        renewing = callWithTimeout(reserve).catch(() => {});
      };
      const renewal = setInterval(renew, charge.holdMs - MARGIN_MS * 2);
      const answer = handler(ctx, attempt);
      return (cancellation?.race(answer) ?? answer).finally(() => {
        clearInterval(renewal);
        // A renewal that arrived after a refund would hold the credits again.
        return renewing;
      });
    };
    return withCharge(ledger, charge, work, attempt, ({ response }) => chargeAfter(ctx, charge, response.headers));
  }

  return (ctx, attempt) => {
    const charge = chargeFor(ctx);
    const account = ctx.caller?.identity?.account;
    if (!charge || account === undefined) return handler(ctx, attempt);
    const work = run(ctx, account, charge, attempt);
    // A client that leaves does not stop the origin, so the real outcome still decides.
    ctx.defer(work);
    return work;
  };
}
