import { costOf, ledgerOf, reservationOf } from "../../accounts/charge.ts";
import { accountObjectName, confirmCaller } from "../../accounts/client.ts";
import { Reservation } from "../../accounts/reservation.ts";
import type { Idempotency } from "../../config/route.ts";
import { refusal, retryLater } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import type { OriginAnswer, OriginHandler } from "../../request/origin-handler.ts";
import { refuse } from "../../request/refuse.ts";
import { cloudflareErrorIn } from "../../rewrite/cloudflare.ts";
import { binding } from "../../storage/bindings.ts";
import { callWithOneRetry, retryInBackground } from "../../storage/calls.ts";
import type { Claim, ClaimOutcome, StoredResponse } from "../../storage/idempotency/record.ts";
import type { IdempotencyStore } from "../../storage/idempotency/store.ts";
import { sha256 } from "../../util/crypto.ts";
import { SAFE_METHODS } from "../../util/http/methods.ts";
import { discard } from "../../util/streams.ts";
import { fingerprintsOf } from "./fingerprint.ts";
import { answerIn, chargedFor, replay, storeAnswer, withVerdict } from "./store-response.ts";

/** Refusals that say nothing about the request itself, so that a retry deserves to run. */
const TRANSIENT = new Set([401, 402, 403, 408, 423, 425, 429]);
/** Cloudflare has stopped waiting, and the origin is still at work. */
const STILL_RUNNING = 524;
const MAX_KEY_LENGTH = 255;

/** The request's Idempotency-Key, or `undefined` where the policy does not apply to it. */
function idempotencyKeyOf(ctx: RequestContext): string | undefined {
  if (!ctx.route.idempotency || !ctx.caller || SAFE_METHODS.has(ctx.request.method)) return undefined;
  const header = ctx.request.headers.get("idempotency-key");
  if (header === undefined) {
    if (ctx.route.idempotency.required) refuse(ctx, "validate", refusal("idempotency_key_required"));
    return undefined;
  }
  // Stripe sends the key bare, the IETF draft as a quoted string (RFC 8941).
  const key = /^".*"$/.test(header) ? header.slice(1, -1).replace(/\\(["\\])/g, "$1") : header;
  if (key.trim() === "" || key.length > MAX_KEY_LENGTH) {
    const message = `The Idempotency-Key must have from 1 to ${MAX_KEY_LENGTH} characters.`;
    refuse(ctx, "validate", refusal("bad_request", { message }));
    return undefined;
  }
  // A body that was too large to hold has no fingerprint.
  return ctx.body.isPartial ? undefined : key;
}

type StoreStub = () => DurableObjectStub<IdempotencyStore>;

async function storeFor({ env, caller }: RequestContext, key: string): Promise<StoreStub> {
  // The account where there is one, so that a record survives the rotation of a key.
  const owner = caller?.identity ? accountObjectName(caller.identity.account) : `key:${caller?.hash}`;
  const namespace = binding(env, "IDEMPOTENCY");
  const id = namespace.idFromName(await sha256(JSON.stringify([owner, key])));
  return () => namespace.get(id);
}

function acceptEncodingOf({ request }: RequestContext): string {
  return request.headers.get("accept-encoding") ?? "";
}

/** One request's calls to the record of its Idempotency-Key. */
class RecordClient {
  readonly #ctx: RequestContext;
  readonly #store: StoreStub;
  readonly #claim: Claim;

  constructor(ctx: RequestContext, store: StoreStub, claim: Claim) {
    this.#ctx = ctx;
    this.#store = store;
    this.#claim = claim;
  }

  #change(call: () => Promise<unknown>): Promise<void> {
    const ctx = this.#ctx;
    return retryInBackground(call, ctx.defer, (error) => logEvent(ctx, "error", "idempotency_unrecorded", {}, error));
  }

  async claim(): Promise<ClaimOutcome> {
    try {
      return await callWithOneRetry<ClaimOutcome>(async () => this.#store().claim(this.#claim));
    } catch (error) {
      // The claim may have been made, and only its reply lost.
      this.#ctx.defer(this.free());
      const message = "The Idempotency-Key could not be checked.";
      throw retryLater("service_unavailable", 1000, { message, note: String(error) });
    }
  }

  /** Starts the lease afresh, so that a retry waits for the origin. */
  renew(): Promise<void> {
    return this.#change(async () => this.#store().claim(this.#claim));
  }

  free(): Promise<void> {
    return this.#change(() => this.#store().free(this.#claim.holder));
  }

  /** Records that the request ran, with its response where that is known. */
  finish(answer: OriginAnswer, stored?: StoredResponse): Promise<void> {
    if (stored && cloudflareErrorIn(answer.status, stored.body)) return this.free();
    const { holder, ttlMs } = this.#claim;
    const { credits } = this.#ctx.outcome;
    const kept = stored && { ...withVerdict(stored, answer, credits), acceptEncoding: acceptEncodingOf(this.#ctx) };
    return this.#change(() => this.#store().finish(holder, ttlMs, kept));
  }
}

async function replayed(ctx: RequestContext, outcome: ClaimOutcome & { kind: "replay" }): Promise<OriginAnswer> {
  const answer = answerIn(await replay(outcome.answer, acceptEncodingOf(ctx)));
  ctx.outcome.noteReplay();
  const { owed } = outcome;
  const account = ctx.caller?.identity?.account;
  if (owed && account !== undefined) {
    // A crash may have come between storing the answer and settling for it.
    const reservation = new Reservation(ledgerOf(ctx, account), { ...owed, holdMs: 0 });
    const cost = chargedFor(answer.response) ?? costOf(ctx, owed.cost, answer.response.headers);
    ctx.lifetime.beforeResponse(() => reservation.commit(cost));
  }
  return answer;
}

function deservesRetry({ status, response }: OriginAnswer): boolean {
  return status >= 500 || TRANSIENT.has(status) || (status >= 400 && response.headers.has("retry-after"));
}

async function run(
  ctx: RequestContext,
  key: string,
  { ttlMs, leaseMs }: Idempotency,
  handler: OriginHandler,
  onTimeout: () => void,
): Promise<OriginAnswer> {
  const record = new RecordClient(ctx, await storeFor(ctx, key), {
    ...(await fingerprintsOf(ctx)),
    issuer: ctx.caller?.identity?.issuer,
    holder: ctx.id,
    charge: reservationOf(ctx)?.charge,
    leaseMs,
    ttlMs,
  });
  const outcome = await record.claim();
  // A request that runs meets its account's object when it is charged. This one will not.
  if (outcome.kind !== "claimed" && ctx.route.cost > 0) await confirmCaller(ctx);
  if (outcome.kind === "replay") return replayed(ctx, outcome);
  if (outcome.kind === "in_flight") throw retryLater("idempotency_key_in_flight", 1000);
  if (outcome.kind === "mismatch") throw refusal("idempotency_key_mismatch");
  if (outcome.kind !== "claimed") throw refusal("idempotency_replay_unavailable");

  const answer = await handler(ctx, { onTimeout, charge: outcome.charge }).catch(async (error) => {
    await record.free();
    throw error;
  });
  if (deservesRetry(answer)) {
    await (answer.status === STILL_RUNNING ? record.renew() : record.free());
    return answer;
  }
  const storing = storeAnswer(answer, (stored) => record.finish(answer, stored), ctx.defer, leaseMs);
  return storing.finally(() => answer.settling);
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
