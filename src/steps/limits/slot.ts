import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import { limiterFor } from "../../storage/bindings.ts";
import { callWithTimeout, retryInBackground } from "../../storage/calls.ts";
import type { LimitRequest, LimitResult } from "../../storage/limiter/limit-protocol.ts";
import { BoundedMap, getOrCreate } from "../../util/maps.ts";

/** Often enough that a slot outlasts two renewals that are lost. */
const RENEW_MS = 15_000;

const REMEMBERED_OBJECTS = 1000;
const RELEASES_PER_CALL = 16;

type SlotRequest = Pick<LimitRequest, "slotId" | "endedSlots">;

/** By object, the slots that this isolate has released without hearing back yet. The next call for a slot repeats them. */
const pendingReleases = new BoundedMap<string, BoundedMap<string, true>>(REMEMBERED_OBJECTS);

function confirm(object: string, ids: string[]): void {
  const waiting = pendingReleases.get(object);
  for (const id of ids) waiting?.delete(id);
  if (waiting?.size === 0) pendingReleases.delete(object);
}

/** A request's standing with one object that it has asked for a slot. */
interface Claim {
  /** The calls that have taken the slot, or may have: one that is open, or that failed, counts too. */
  takes: number;
  renewal?: ReturnType<typeof setInterval>;
  /** Set once the slot is being given back. */
  release?: Promise<void>;
}

/**
 * One request's slot under `concurrency`, from the first call that may take it until it has been given back. It is in
 * several objects after a prefetch on the wrong plan's terms, and for a caller with aliases.
 */
export class Slot {
  readonly #ctx: RequestContext;
  /** By the object's name. */
  readonly #claims = new Map<string, Claim>();
  #isOver = false;

  constructor(ctx: RequestContext) {
    this.#ctx = ctx;
    // A request whose client has left may be cancelled, so nothing that comes later can be relied on to do this.
    ctx.raw.signal.addEventListener("abort", this.#onLeave);
    // The release keeps the request going, so the call to the origin must be ended.
    ctx.lifetime.watch();
    if (ctx.lifetime.clientLeft) this.#onLeave();
  }

  readonly #onLeave = (): void => {
    void this.release();
  };

  /** Makes a call for an admission. `take` gets what to add to it for the slot, unless the request needs none any more. */
  async withAdmission(object: string, take: (more?: SlotRequest) => Promise<LimitResult>): Promise<LimitResult> {
    if (this.#isOver) return take();
    const claim = getOrCreate(this.#claims, object, () => ({ takes: 0 }));
    claim.takes++;
    const endedSlots = [...(pendingReleases.get(object)?.keys() ?? [])];
    const result = await take({ slotId: this.#ctx.id, endedSlots });
    confirm(object, endedSlots);
    if (result.slot !== "held") claim.takes--;
    return result;
  }

  /** Renews the slot in these pools, by their objects' names, until it is released. Any other object gets it back now. */
  renewOnlyIn(pools: Map<string, string>): void {
    for (const [object, claim] of this.#claims) {
      const pool = pools.get(object);
      if (pool === undefined) void this.#giveBack(object, claim);
      else if (claim.takes > 0 && !claim.release)
        claim.renewal = setInterval(() => this.#renew(object, pool), RENEW_MS);
    }
  }

  /** Resolves when the objects have the slot back, or have failed once. It never rejects, and is safe to repeat. */
  async release(): Promise<void> {
    this.#isOver = true;
    this.#ctx.raw.signal.removeEventListener("abort", this.#onLeave);
    await Promise.all(Array.from(this.#claims, ([object, claim]) => this.#giveBack(object, claim)));
  }

  #renew(object: string, pool: string): void {
    const { env, id } = this.#ctx;
    callWithTimeout(() => limiterFor(env, object).renewSlot(id, pool)).catch((error) => this.#warn("renew", error));
  }

  #giveBack(object: string, claim: Claim): Promise<void> | undefined {
    if (claim.release || claim.takes === 0) return claim.release;
    const { env, id, defer } = this.#ctx;
    if (claim.renewal !== undefined) clearInterval(claim.renewal);
    getOrCreate(pendingReleases, object, () => new BoundedMap(RELEASES_PER_CALL)).set(id, true);
    const call = async (): Promise<void> => {
      await limiterFor(env, object).releaseSlot(id);
      confirm(object, [id]);
    };
    claim.release = retryInBackground(call, defer, (error) => this.#warn("release", error));
    defer(claim.release);
    return claim.release;
  }

  #warn(call: "renew" | "release", error: unknown): void {
    logEvent(this.#ctx, "warn", "limiter_unreachable", { slot: call }, error);
  }
}

const slots = new WeakMap<RequestContext, Slot>();

/** The request's slot. Whoever calls this must see that it is released. */
export function openSlot(ctx: RequestContext): Slot {
  return getOrCreate(slots, ctx, () => new Slot(ctx));
}

export function slotOf(ctx: RequestContext): Slot | undefined {
  return slots.get(ctx);
}
