import { type Idempotency, WAIT_UNTIL_MS } from "../config/route.ts";
import { refusal, retryLater } from "../errors/error.ts";
import { chargeAfter, chargeFor, settleCharge } from "../request/charge.ts";
import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import type { IdempotentAttempt, OriginAnswer, OriginHandler } from "../request/origin-handler.ts";
import { confirmCaller } from "../request/standing.ts";
import { cloudflareErrorIn } from "../rewrite/cloudflare.ts";
import { accountObjectName, binding } from "../storage/bindings.ts";
import { callWithOneRetry, retryInBackground } from "../storage/calls.ts";
import type { ClaimOutcome, StoredResponse } from "../storage/idempotency/record.ts";
import type { IdempotencyStore } from "../storage/idempotency/store.ts";
import { sha256 } from "../util/crypto.ts";
import { discard } from "../util/streams.ts";
import { fingerprintsOf } from "./fingerprint.ts";
import { idempotencyKeyOf } from "./key.ts";
import { replay, storeResponse } from "./store-response.ts";
import { answerIn, withVerdict } from "./stored-verdict.ts";

/** Refusals that say nothing about the request itself, so that a retry deserves to run. */
const TRANSIENT = new Set([401, 402, 403, 408, 423, 425, 429]);
/** Cloudflare has stopped waiting, and the origin is still at work. */
const STILL_RUNNING = 524;

async function storeFor(
  { env, caller }: RequestContext,
  key: string,
): Promise<() => DurableObjectStub<IdempotencyStore>> {
  // The account where there is one, so that a record survives the rotation of a key.
  const owner = caller?.identity ? accountObjectName(caller.identity.account) : `key:${caller?.hash}`;
  const namespace = binding(env, "IDEMPOTENCY");
  const id = namespace.idFromName(await sha256(JSON.stringify([owner, key])));
  return () => namespace.get(id);
}

async function run(
  ctx: RequestContext,
  key: string,
  policy: Idempotency,
  handler: OriginHandler,
  onTimeout: () => void,
): Promise<OriginAnswer> {
  const { ttlMs, leaseMs } = policy;
  const { id: holder, defer } = ctx;
  const acceptEncoding = ctx.request.headers.get("accept-encoding") ?? "";
  const store = await storeFor(ctx, key);
  const claim = {
    ...(await fingerprintsOf(ctx)),
    issuer: ctx.caller?.identity?.issuer,
    holder,
    charge: chargeFor(ctx),
    leaseMs,
    ttlMs,
  };
  const record = (change: () => Promise<void>): Promise<void> =>
    retryInBackground(change, defer, (error) => logEvent(ctx, "error", "idempotency_unrecorded", {}, error));
  const free = (): Promise<void> => record(() => store().free(holder));

  const outcome = await callWithOneRetry<ClaimOutcome>(async () => store().claim(claim)).catch((error) => {
    // The claim may have been made, and only its reply lost.
    defer(free());
    throw retryLater("service_unavailable", 1000, {
      message: "The Idempotency-Key could not be checked.",
      note: String(error),
    });
  });
  // A request that runs meets its account's object when it is charged. This one will not.
  if (outcome.kind !== "claimed" && ctx.route.cost > 0) await confirmCaller(ctx);
  if (outcome.kind === "replay") {
    const { owed } = outcome;
    const account = ctx.caller?.identity?.account;
    const answer = answerIn(await replay(outcome.answer, acceptEncoding));
    ctx.upstream.isReplay = true;
    const charge = owed && chargeAfter(ctx, { ...owed, holdMs: 0 }, answer.response.headers);
    // A crash may have come between storing the answer and settling for it. Settling twice charges once.
    if (charge && account !== undefined) ctx.lifetime.beforeResponse(() => settleCharge(ctx, account, charge, true));
    return answer;
  }
  if (outcome.kind === "in_flight") throw retryLater("idempotency_key_in_flight", 1000);
  if (outcome.kind !== "claimed") {
    throw refusal(outcome.kind === "mismatch" ? "idempotency_key_mismatch" : "idempotency_replay_unavailable");
  }

  const attempt: IdempotentAttempt = { graceMs: WAIT_UNTIL_MS, onTimeout, charge: outcome.charge };
  const answer = await handler(ctx, attempt).catch(async (error) => {
    await free();
    throw error;
  });
  const { status, response } = answer;
  if (status === STILL_RUNNING) {
    // Claiming again starts the lease afresh, so that a retry waits for the origin.
    await record(async () => void (await store().claim(claim)));
    return answer;
  }
  if (status >= 500 || TRANSIENT.has(status) || (status >= 400 && response.headers.has("retry-after"))) {
    await free();
    return answer;
  }
  const finish = (stored?: StoredResponse): Promise<void> =>
    stored && cloudflareErrorIn(status, stored.body)
      ? free()
      : record(() => store().finish(holder, ttlMs, stored && { ...withVerdict(stored, answer), acceptEncoding }));
  const onStream = (end: Promise<string | undefined>): void => {
    ctx.upstream.bodyEnd = end;
  };
  const kept = await storeResponse(response, { finish, onStream, defer, leaseMs }).finally(() => attempt.settling);
  // A body that was too slow to examine may have arrived whole by now.
  const isWorthRereading = kept.isWhole && answer.document?.text === undefined;
  return { ...answer, response: kept.response, document: isWorthRereading ? undefined : answer.document };
}

/** Runs a request once for each Idempotency-Key, and replays its answer after that. */
export function idempotent(handler: OriginHandler): OriginHandler {
  return (ctx) => {
    const key = idempotencyKeyOf(ctx);
    const policy = ctx.route.idempotency;
    if (key === undefined || !policy) return handler(ctx);
    return new Promise((resolve, reject) => {
      let timedOut = false;
      const work = run(ctx, key, policy, handler, () => {
        timedOut = true;
        reject(refusal("external_timeout"));
      });
      // The work goes on after a timeout or a disconnect, so that the retry finds its answer.
      ctx.defer(work.then((answer) => (timedOut ? discard(answer.response.body) : resolve(answer)), reject));
    });
  };
}
