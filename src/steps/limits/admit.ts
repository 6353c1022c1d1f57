import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import { binding } from "../../storage/bindings.ts";
import { type LimitResult, limitsOf } from "../../storage/limiter/limit-protocol.ts";
import { sha256 } from "../../util/crypto.ts";
import { BoundedMap, getOrCreate } from "../../util/maps.ts";
import { type KvAccess, KvLimiter } from "./kv-limiter.ts";
import { type LimitDecision, LimiterClient, type LimiterStub } from "./limiter-client.ts";
import { stubFor } from "./limiter-stub.ts";
import { type LimitGroup, type LimitPolicy, objectNameOf, termsOf } from "./policy.ts";

const REMEMBERED_SUBJECTS = 10_000;
const MIN_RETAKE_MS = 20;

/** One group's decision. A store that could not be reached has an `error`, and has refused nothing by itself. */
export interface GroupDecision extends LimitDecision {
  group: LimitGroup;
  error?: unknown;
}

/** An admission that a prefetch has got already, for the account's group. */
interface Prefetched {
  result: LimitResult;
  askedAt: number;
}

/** Whether a group's store being out of reach refuses the request. A quota follows the rate limits' setting. */
export function failsClosed({ limits, quota }: LimitGroup, { groups }: LimitPolicy): boolean {
  const deciding = limits.length > 0 || quota === undefined ? limits : groups.flatMap((group) => group.limits);
  return deciding.some(({ onFailure, observe }) => onFailure === "deny" && !observe);
}

/**
 * Whether a counter may have been filled for a moment by requests that another object refuses: a shared one by those
 * over their own limits, and any one by those that find no slot.
 */
function mayBeBorrowed({ provisional }: LimitDecision, index: number, groups: LimitGroup[]): boolean {
  return provisional === true && (index > 0 || groups.slice(1).some(({ concurrency }) => concurrency));
}

/** One isolate's clients of every counter that it has met lately. */
export class Limiters {
  readonly #durable = new BoundedMap<string, LimiterClient>(REMEMBERED_SUBJECTS);
  readonly #kv = new BoundedMap<string, KvLimiter>(REMEMBERED_SUBJECTS);

  #connect(ctx: RequestContext, group: LimitGroup): { client: LimiterClient; stub: LimiterStub } {
    const name = objectNameOf(group, ctx);
    // By key even for an account's counters, so that a revoked key cannot live on another's lease.
    const key = `${name}\n${group.scope === "account" ? ctx.caller?.subject : ""}\n${group.signature}`;
    const client = getOrCreate(this.#durable, key, () => new LimiterClient(termsOf(group, ctx)));
    return { client, stub: stubFor(ctx, group, name) };
  }

  async #takeFromKv(ctx: RequestContext, group: LimitGroup): Promise<LimitDecision> {
    const [rule] = limitsOf(termsOf(group, ctx));
    const onFailure = group.limits[0]?.onFailure;
    if (!rule) return { admitted: true, rates: [] };
    const subject = `${objectNameOf(group, ctx)}\n${rule.counter}`;
    // Each window counts apart, since a shorter one would forget what a longer one must remember.
    const key = `${subject}\n${rule.window}`;
    const hash = this.#kv.has(key) ? "" : await sha256(subject);
    const limiter = this.#kv.get(key) ?? new KvLimiter(hash, rule.shared ? rule.window : undefined);
    // Written on every use, so that a busy subject is the last to be forgotten.
    this.#kv.set(key, limiter);
    const onError = (error: unknown): void =>
      logEvent(ctx, "warn", "limiter_unreachable", { store: "kv", on_failure: onFailure }, error);
    const access: KvAccess = { kv: binding(ctx.env, "GATEWAY_KV"), defer: ctx.defer, onError };
    // Without KV the isolate's own count still holds, which is better than no limit.
    if (!(await limiter.load(access)) && onFailure === "deny") throw new Error("the shared counts could not be read");
    const decision = limiter.take(rule, access);
    if (decision.admitted || !rule.observe) return decision;
    return { admitted: true, rates: decision.rates.map((status) => ({ ...status, exceeded: true })) };
  }

  #take(
    ctx: RequestContext,
    group: LimitGroup,
    provisional: boolean,
    prefetched?: Prefetched,
  ): LimitDecision | Promise<LimitDecision> {
    if (group.store === "kv") return this.#takeFromKv(ctx, group);
    const { client, stub } = this.#connect(ctx, group);
    return prefetched && group.scope === "account"
      ? client.adopt(prefetched.result, prefetched.askedAt, stub, provisional)
      : client.take(stub, provisional);
  }

  /** Admits a request under every group, or leaves none of them used. It is no promise if memory alone decides. */
  admit(ctx: RequestContext, policy: LimitPolicy, prefetched?: Prefetched): GroupDecision[] | Promise<GroupDecision[]> {
    const [group] = policy.groups;
    if (!group || policy.groups.length > 1) {
      const work = this.#admitByAll(ctx, policy, prefetched);
      // What was taken must be kept or given back even if this client leaves.
      ctx.defer(work);
      return work;
    }
    const decision = this.#take(ctx, group, false, prefetched);
    return decision instanceof Promise ? decisionOf(group, decision).then((one) => [one]) : [{ ...decision, group }];
  }

  /** What memory alone says, if it refuses: then no object need be asked. */
  #refusalFromMemory(ctx: RequestContext, groups: LimitGroup[]): GroupDecision[] | undefined {
    const now = Date.now();
    const decisions = groups.map((group, index): GroupDecision => {
      const client = group.store === "durable" ? this.#connect(ctx, group).client : undefined;
      const refusal = client?.refusal(now);
      const decision = refusal && !mayBeBorrowed(refusal, index, groups) ? refusal : client?.status(true, now);
      return { admitted: true, rates: [], ...decision, group };
    });
    return decisions.every(({ admitted }) => admitted) ? undefined : decisions;
  }

  async #admitByAll(ctx: RequestContext, policy: LimitPolicy, prefetched?: Prefetched): Promise<GroupDecision[]> {
    const { groups } = policy;
    if (!prefetched && groups[0]?.store === "durable") await this.#connect(ctx, groups[0]).client.waitTurn();
    const refusal = prefetched ? undefined : this.#refusalFromMemory(ctx, groups);
    if (refusal) return refusal;

    const startedAt = Date.now();
    let decisions = await Promise.all(
      groups.map((group) => decisionOf(group, this.#take(ctx, group, true, prefetched))),
    );
    const refuses = ({ admitted, error, group }: GroupDecision): boolean =>
      !admitted || (error !== undefined && failsClosed(group, policy));
    if (decisions.every((decision, index) => !refuses(decision) || mayBeBorrowed(decision, index, groups))) {
      const pauseMs = Math.max(MIN_RETAKE_MS, (Date.now() - startedAt) * 2);
      // Requests that find no slot borrow from the counters again as they retake.
      const isFinal = !decisions.some(({ isFull }) => isFull);
      const retake = ({ group }: GroupDecision): Promise<GroupDecision> => {
        const { client, stub } = this.#connect(ctx, group);
        return decisionOf(group, client.retake(stub, pauseMs, isFinal));
      };
      decisions = await Promise.all(decisions.map((decision) => (decision.admitted ? decision : retake(decision))));
    }
    const keep = !decisions.some(refuses);
    await Promise.all(
      decisions.map(async ({ settle, rates, quota }) => {
        await settle?.(keep)?.catch((error) => logEvent(ctx, "warn", "limiter_unreachable", {}, error));
        if (settle && !keep) for (const status of quota ? [...rates, quota] : rates) status.remaining++;
      }),
    );
    return decisions;
  }
}

async function decisionOf(group: LimitGroup, decision: LimitDecision | Promise<LimitDecision>): Promise<GroupDecision> {
  try {
    return { ...(await decision), group };
  } catch (error) {
    return { admitted: true, rates: [], group, error: error ?? "no reason" };
  }
}
