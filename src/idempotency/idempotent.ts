import { type Idempotency, OVERTIME_MS } from "../config/route.ts";
import { refusal, retryLater } from "../errors/error.ts";
import { type Call, logCall } from "../request/context.ts";
import type { Exchange } from "../request/origin-handler.ts";
import { accountObject, binding } from "../storage/bindings.ts";
import { askStoreTwice, insist } from "../storage/calls.ts";
import type { Outcome, StoredAnswer } from "../storage/idempotency-record.ts";
import type { IdempotencyStore } from "../storage/idempotency-store.ts";
import { sha256 } from "../util/crypto.ts";
import { discard } from "../util/streams.ts";
import { idempotencyKeyOf } from "./key.ts";
import { keepAnswer, responseFrom } from "./store-response.ts";

/** Refusals that say nothing about the request itself, so that a retry deserves to run. */
const PASSING = new Set([401, 402, 403, 408, 429]);

async function storeFor({ env, caller }: Call, key: string): Promise<() => DurableObjectStub<IdempotencyStore>> {
  // The account where there is one, so that a record survives the rotation of a key.
  const owner = caller?.identity ? accountObject(caller.identity.account) : `key:${caller?.hash}`;
  const namespace = binding(env, "IDEMPOTENCY");
  const id = namespace.idFromName(await sha256(JSON.stringify([owner, key])));
  return () => namespace.get(id);
}

async function fingerprintOf({ request, body = new Uint8Array() }: Call): Promise<string> {
  return sha256(`${request.method} ${request.pathname}${request.search} ${await sha256(body)}`);
}

async function run(
  call: Call,
  key: string,
  policy: Idempotency,
  exchange: Exchange,
  onTimeout: () => void,
): Promise<Response> {
  const { ttlMs, leaseMs } = policy;
  const { id: holder, defer } = call;
  const store = await storeFor(call, key);
  const claim = { fingerprint: await fingerprintOf(call), holder, leaseMs, ttlMs };
  const record = (change: () => Promise<void>): Promise<void> =>
    insist(change, defer, (error) => logCall(call, "error", "idempotency_unrecorded", {}, error));
  const free = (): Promise<void> => record(() => store().free(holder));

  const outcome = await askStoreTwice<Outcome>(async () => store().claim(claim)).catch((error) => {
    // The claim may have been made, and only its reply lost.
    defer(free());
    throw retryLater("service_unavailable", 1000, {
      message: "The Idempotency-Key could not be checked.",
      note: String(error),
    });
  });
  if (outcome.kind === "replay") {
    call.headers.push(["idempotent-replay", "true"]);
    return responseFrom(outcome.answer);
  }
  if (outcome.kind === "in_flight") throw retryLater("idempotency_key_in_flight", 1000);
  if (outcome.kind !== "claimed") {
    throw refusal(outcome.kind === "mismatch" ? "idempotency_key_mismatch" : "idempotency_replay_unavailable");
  }

  const response = await exchange(call, { ms: OVERTIME_MS, onTimeout, charge: outcome.charge }).catch(async (error) => {
    await free();
    throw error;
  });
  if (response.status >= 500 || PASSING.has(response.status)) {
    await free();
    return response;
  }
  const finish = (answer?: StoredAnswer): Promise<void> => record(() => store().finish(holder, ttlMs, answer));
  return keepAnswer(response, { finish, defer, leaseMs });
}

/** Step 8. Runs a request once for each Idempotency-Key, and replays its answer after that. */
export function idempotent(exchange: Exchange): Exchange {
  return (call) => {
    const key = idempotencyKeyOf(call);
    const policy = call.route.idempotency;
    if (key === undefined || !policy) return exchange(call);
    return new Promise((resolve, reject) => {
      let timedOut = false;
      const work = run(call, key, policy, exchange, () => {
        timedOut = true;
        reject(refusal("external_timeout"));
      });
      // The work goes on after a timeout or a disconnect, so that the retry finds its answer.
      call.defer(work.then((response) => (timedOut ? discard(response.body) : resolve(response)), reject));
    });
  };
}
