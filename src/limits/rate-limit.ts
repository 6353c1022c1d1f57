import type { RateLimit } from "../config/schema.ts";
import { retryLater } from "../errors/error.ts";
import { clientAddress } from "../request/address.ts";
import { type Call, logCall, type Step } from "../request/context.ts";
import { accountObject, binding, limiterFor } from "../storage/bindings.ts";
import type { Ask, Rate } from "../storage/counter.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { sha256 } from "../util/crypto.ts";
import { limitHeaders } from "./headers.ts";
import { KvGate, type KvLink } from "./kv-limiter.ts";
import { type Decision, Gate, type MeterLink } from "./limiter-client.ts";

const REMEMBERED_SUBJECTS = 10_000;

interface Subject {
  /** The Durable Object that counts for it. */
  object: string;
  /** Its counter there. */
  rate: Rate;
}

/** An account's keys are counted in the account's object, beside its quota, so that one round trip serves both. */
function subjectOf({ caller, request, route }: Call, { by, limit, window }: RateLimit): Subject {
  const name = route.counter ?? "default";
  const identity = caller?.identity;
  if (by === "ip" || !caller) return { object: `ip:${clientAddress(request)}`, rate: { counter: name, limit, window } };
  if (!identity) return { object: `key:${caller.hash}`, rate: { counter: name, limit, window } };
  const counter = by === "key" && identity.keyId ? `${identity.keyId} ${name}` : name;
  return { object: accountObject(identity.account), rate: { counter, limit, window } };
}

class Gates {
  readonly #durable = new BoundedMap<string, Gate>(REMEMBERED_SUBJECTS);
  readonly #kv = new BoundedMap<string, KvGate>(REMEMBERED_SUBJECTS);

  durable(
    { env, defer }: Call,
    object: string,
    terms: Pick<Ask, "rate" | "quota">,
    mayLease: boolean,
  ): Promise<Decision> {
    const { rate, quota } = terms;
    const key = `${object}\n${rate?.counter}\n${rate?.limit}/${rate?.window}/${quota}/${mayLease}`;
    const gate = this.#durable.obtain(key, () => new Gate(terms, mayLease));
    const link: MeterLink = {
      take: (ask) => limiterFor(env, object).take(ask),
      giveBack: (ask) => limiterFor(env, object).giveBack(ask),
    };
    return gate.take(link, defer);
  }

  async kv(call: Call, { object, rate }: Subject, { onFailure }: RateLimit): Promise<Decision> {
    const key = `${object}\n${rate.counter}`;
    const hash = this.#kv.has(key) ? "" : await sha256(key);
    const gate = this.#kv.get(key) ?? new KvGate(hash);
    // Written on every use, so that a busy subject is the last to be forgotten.
    this.#kv.set(key, gate);
    const report = (error: unknown): void =>
      logCall(call, "warn", "limiter_unreachable", { store: "kv", on_failure: onFailure }, error);
    const link: KvLink = { kv: binding(call.env, "GATEWAY_KV"), defer: call.defer, report };
    // Without KV the isolate's own count still holds, which is better than no limit.
    if (!(await gate.load(link)) && onFailure === "deny") throw new Error("the shared counts could not be read");
    return gate.take(rate, link);
  }
}

async function decide(
  gates: Gates,
  call: Call,
  limit: RateLimit | false,
  quota: number | undefined,
): Promise<Decision> {
  const account = accountObject(call.caller?.identity?.account ?? "");
  if (!limit) return gates.durable(call, account, { quota }, false);
  const subject = subjectOf(call, limit);
  const { object, rate } = subject;
  if (limit.store === "durable" && (quota === undefined || object === account))
    return gates.durable(call, object, { rate, quota }, true);

  const first = await (limit.store === "kv"
    ? gates.kv(call, subject, limit)
    : gates.durable(call, object, { rate }, false));
  if (!first.admitted || quota === undefined) return first;
  // The two counts are in different places, so the first is taken back if the second refuses.
  const second = await gates.durable(call, account, { quota }, false);
  if (second.admitted || !first.rate) return { ...second, rate: first.rate };
  await first.undo?.().catch((error) => logCall(call, "warn", "limiter_unreachable", {}, error));
  return { ...second, rate: { ...first.rate, remaining: first.rate.remaining + 1 } };
}

/** Step 6. Admits the request under its rate limit and its account's quota, or refuses it without using either. */
export function rateLimit(): Step {
  const gates = new Gates();
  return async function limitRate(c, next) {
    const call = c.get("gatewayCall");
    const { route } = call;
    const plan = route.own ? undefined : call.caller?.plan;
    const limit = route.counter === undefined ? (plan?.rateLimit ?? route.rateLimit) : route.rateLimit;
    const quota = plan?.monthlyQuota;
    if (!limit && quota === undefined) return next();

    let decision: Decision = { admitted: true };
    try {
      decision = await decide(gates, call, limit, quota);
    } catch (error) {
      const onFailure = limit ? limit.onFailure : "allow";
      logCall(call, "error", "limiter_unreachable", { on_failure: onFailure }, error);
      if (onFailure === "deny")
        throw retryLater("service_unavailable", 1000, { message: "The rate limit could not be checked." });
    }
    call.headers.push(...limitHeaders(decision, limit, quota, Date.now()));
    if (decision.admitted) return next();
    const rateWait = decision.rate?.remaining === 0 ? decision.rate.resetMs : 0;
    if (decision.quota?.remaining !== 0) throw retryLater("rate_limit_exceeded", rateWait);
    throw retryLater("request_quota_exceeded", Math.max(decision.quota.resetMs, rateWait));
  };
}
