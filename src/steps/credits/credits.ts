import { costOf, reservationOf } from "../../accounts/charge.ts";
import { CostReader } from "../../accounts/cost-reader.ts";
import { OpenCharge } from "../../accounts/open-charge.ts";
import type { KvRecords } from "../../accounts/records.ts";
import type { Reservation } from "../../accounts/reservation.ts";
import type { Cancellation } from "../../request/cancellation.ts";
import type { RequestContext } from "../../request/context.ts";
import type { IdempotentAttempt, OriginAnswer, OriginHandler } from "../../request/origin-handler.ts";
import { withTimeout } from "../../util/time.ts";

/** So long after a success its charge is final, whatever middleware does. */
const MIDDLEWARE_MS = 5000;

function commit(ctx: RequestContext, reservation: Reservation, cost: number): Promise<void> {
  ctx.outcome.noteCredits(cost);
  return reservation.commit(cost);
}

/** Settles once middleware can no longer give up on the answer. */
function commitAfterMiddleware(
  ctx: RequestContext,
  reservation: Reservation,
  cost: number,
  { decision }: Cancellation,
): void {
  const settling = withTimeout(MIDDLEWARE_MS, decision)
    .catch(() => "completed")
    .then((decided) => (decided === "completed" ? commit(ctx, reservation, cost) : reservation.release()));
  ctx.defer(settling);
  ctx.lifetime.beforeResponse(() => settling);
}

async function settle(
  ctx: RequestContext,
  reservation: Reservation,
  cost: number,
  cancellation?: Cancellation,
): Promise<void> {
  if (cancellation && !cancellation.isCompleted) commitAfterMiddleware(ctx, reservation, cost, cancellation);
  else await commit(ctx, reservation, cost);
}

/** Whether the price depends on a body that has yet to be read. */
function awaitsBody({ route, request }: RequestContext, { framing, document, response }: OriginAnswer): boolean {
  if (framing) return true;
  const hasBody = response.body !== null && request.method !== "HEAD" && response.status < 300 && !response.webSocket;
  // Following a body decodes it, which cannot be done with a range of one.
  return route.readCost !== undefined && hasBody && response.status !== 206 && document?.text === undefined;
}

async function costIn(ctx: RequestContext, max: number, { document, status }: OriginAnswer): Promise<number> {
  const { readCost } = ctx.route;
  if (!readCost) return max;
  // These ask for the same request again elsewhere, as for a missing slash, and that one is charged.
  if (status === 307 || status === 308) return 0;
  const reader = new CostReader(ctx, readCost);
  if (document?.text !== undefined) await reader.read(document.text);
  return reader.cost(max);
}

/** A charge is settled before its answer leaves, so that a crash cannot hand out a success that is then refunded. */
async function callAndSettle(
  ctx: RequestContext,
  reservation: Reservation,
  handler: OriginHandler,
  attempt?: IdempotentAttempt,
): Promise<OriginAnswer> {
  // An answer under an Idempotency-Key is kept for the retry, and so is paid for even if middleware gives up on it.
  const cancellation = attempt ? undefined : ctx.middleware?.cancellation;
  const call = handler(ctx, attempt);
  reservation.keepRenewed();
  const answer = await (cancellation?.race(call) ?? call).catch(async (error) => {
    await reservation.release();
    throw error;
  });
  if (answer.status >= 400) {
    await reservation.release();
    return answer;
  }
  const max = costOf(ctx, reservation.charge.cost, answer.response.headers);
  const settleAt = (cost: number): Promise<void> => settle(ctx, reservation, cost, cancellation);
  if (awaitsBody(ctx, answer)) return { ...answer, charge: new OpenCharge(ctx, max, settleAt, cancellation) };
  const settling = settleAt(await costIn(ctx, max, answer));
  if (attempt) return { ...answer, settling };
  await settling;
  return answer;
}

/** Charges the route's cost for a success, and nothing for anything else. */
export function charged(records: KvRecords, handler: OriginHandler): OriginHandler {
  async function charge(ctx: RequestContext, own: Reservation, attempt?: IdempotentAttempt): Promise<OriginAnswer> {
    // A retry goes on under its first attempt's charge.
    const reservation = attempt ? own.forAttempt(attempt.charge) : own;
    if (reservation !== own) await own.releaseUnused();
    await reservation.hold();
    const { identity, account } = ctx.caller ?? {};
    // An earlier release put an account with neither a key nor a record in no list.
    if (identity && !identity.keyId && !account) records.markOnce(ctx.env, identity.account, ctx.defer);
    return callAndSettle(ctx, reservation, handler, attempt);
  }

  return (ctx, attempt) => {
    const reservation = reservationOf(ctx);
    if (!reservation) return handler(ctx, attempt);
    const work = charge(ctx, reservation, attempt);
    // A client that leaves does not stop the origin, so the real outcome still decides.
    ctx.defer(work);
    return work;
  };
}
