import * as z from "zod/mini";
import { callWithTimeout, type Defer, STORE_TIMEOUT_MS } from "../../storage/calls.ts";
import { listKeys } from "../../storage/kv-list.ts";
import type { SlidingLog, WindowLimit } from "../../storage/limiter/sliding-log.ts";
import {
  addAdmissions,
  emptyLog,
  forgetExpired,
  removeAdmissions,
  stampFor,
  statusOf,
} from "../../storage/limiter/sliding-log.ts";
import { pollUntil, sleep, withTimeout } from "../../util/time.ts";
import type { LimitDecision } from "./limiter-client.ts";

/** The pause between two writes, or two listings. KV takes one write a second for each key. */
const SYNC_MS = 1500;
/** Few enough slots to fit in a key's 1,024 bytes of metadata, which one listing returns for every isolate. */
const SHARED_SLOTS = 24;

const MAX_ISOLATES = 1000;

const sharedSchema = z.object({
  v: z.literal(1),
  stamps: z.array(z.number()),
  counts: z.array(z.number()),
  window: z.optional(z.number()),
});

export interface KvAccess {
  kv: KVNamespace;
  defer: Defer;
  onError(error: unknown): void;
}

/**
 * One isolate's count for one subject, shared through KV. Each isolate writes only a key of its own, so no write is
 * lost or refused, and learns the others' counts by listing their keys.
 */
export class KvLimiter {
  readonly #prefix: string;
  readonly #name: string;
  readonly #onlyWindow?: number;
  readonly #own = emptyLog();
  /** Ours and the other isolates' together. */
  #all = emptyLog();
  #listedAt?: number;
  #openListings = 0;
  #loaded = false;
  #writeAt = 0;

  /** `subject` must be short and fixed in length, such as a hash. With `onlyWindow`, other windows' counts are left out. */
  constructor(subject: string, onlyWindow?: number) {
    this.#onlyWindow = onlyWindow;
    this.#prefix = `rate:${subject}:`;
    this.#name = this.#prefix + crypto.randomUUID();
  }

  /** Only the first requests wait for KV: without it, a restart would give a fresh allowance. Says whether it came. */
  async load(access: KvAccess): Promise<boolean> {
    if (this.#loaded) return true;
    if (this.#listingIsDue()) await this.#list(access);
    else await pollUntil(() => this.#openListings === 0, STORE_TIMEOUT_MS);
    return this.#loaded;
  }

  take(rule: WindowLimit, access: KvAccess): LimitDecision {
    const now = Date.now();
    forgetExpired(this.#own, rule.window, now);
    forgetExpired(this.#all, rule.window, now);
    const before = statusOf(this.#all, rule, now);
    if (before.remaining === 0) return { admitted: false, rates: [before] };

    const stamp = stampFor(now, rule);
    for (const admissions of [this.#own, this.#all]) addAdmissions(admissions, stamp, 1);
    if (this.#listingIsDue()) this.#list(access);
    if (now >= this.#writeAt) access.defer(this.#writeSoon(rule, access));
    const settle = (keep: boolean): undefined => {
      if (keep) return;
      for (const admissions of [this.#own, this.#all]) removeAdmissions(admissions, stamp, 1);
      if (Date.now() >= this.#writeAt) access.defer(this.#writeSoon(rule, access));
    };
    return { admitted: true, rates: [statusOf(this.#all, rule, now)], settle };
  }

  #listingIsDue(): boolean {
    return this.#listedAt === undefined || Date.now() - this.#listedAt >= SYNC_MS;
  }

  #list({ kv, defer, onError }: KvAccess): Promise<void> {
    this.#listedAt = Date.now();
    this.#openListings++;
    const work = withTimeout(STORE_TIMEOUT_MS, listKeys(kv, this.#prefix, MAX_ISOLATES))
      .then(({ keys }) => {
        const others = keys
          .filter(({ name }) => name !== this.#name)
          .flatMap(({ metadata }) => sharedSchema.safeParse(metadata).data ?? [])
          .filter(({ window }) => !this.#onlyWindow || (window ?? this.#onlyWindow) === this.#onlyWindow);
        this.#all = merged([this.#own, ...others], 1);
        this.#loaded = true;
      }, onError)
      .finally(() => this.#openListings--);
    defer(work);
    return work;
  }

  async #writeSoon({ window }: WindowLimit, { kv, onError }: KvAccess): Promise<void> {
    // A time and not a flag, so that a write lost with its request does not stop all later ones.
    this.#writeAt = Date.now() + SYNC_MS * 2;
    await sleep(SYNC_MS);
    this.#writeAt = 0;
    forgetExpired(this.#own, window, Date.now());
    if (this.#own.stamps.length === 0) return;
    const slot = Math.ceil(window / SHARED_SLOTS);
    const metadata = { v: 1, window, ...merged([this.#own], slot) };
    const expirationTtl = Math.max(60, Math.ceil(window / 1000) + 1);
    await callWithTimeout(() => kv.put(this.#name, "", { metadata, expirationTtl })).catch(onError);
  }
}

/** Adds logs together. Admissions in one slot take the time of its last, so none is forgotten early. */
function merged(logs: SlidingLog[], slot: number): SlidingLog {
  const entries = logs.flatMap(({ stamps, counts }) =>
    stamps.map((stamp, index) => ({ stamp, count: counts[index] ?? 0 })),
  );
  const slots = new Map<number, { stamp: number; count: number }>();
  for (const { stamp, count } of entries.sort((a, b) => a.stamp - b.stamp)) {
    const key = Math.floor(stamp / slot);
    slots.set(key, { stamp, count: count + (slots.get(key)?.count ?? 0) });
  }
  return {
    stamps: Array.from(slots.values(), ({ stamp }) => stamp),
    counts: Array.from(slots.values(), ({ count }) => count),
  };
}
