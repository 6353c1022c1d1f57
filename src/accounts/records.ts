import * as z from "zod/mini";
import { ACCOUNT_STATUSES } from "../storage/account-status.ts";
import { type Bindings, binding } from "../storage/bindings.ts";
import { callWithTimeout } from "../storage/calls.ts";
import { LoadingCache } from "../util/loading-cache.ts";
import { BoundedMap } from "../util/maps.ts";
import { sleep } from "../util/time.ts";

const CACHE_MS = 30_000;
const QUEUE_MS = 250;
const CACHE_ENTRIES = 10_000;
/** How long an isolate trusts its own write over an older copy in KV. */
const OWN_WRITE_MS = 5 * 60_000;
const WRITE_PAUSE_MS = 1100;

// Loose, so that members from a later release survive a change made after a rollback.
const versioned = { v: z.literal(1), rev: z.int() };

const keySchema = z.looseObject({
  ...versioned,
  hash: z.string(),
  account: z.string(),
  name: z.nullable(z.string()),
  prefix: z.nullable(z.string()),
  scopes: z.array(z.string()),
  tenants: z.array(z.string()),
  disabled: z.boolean(),
  expiresAt: z.nullable(z.number()),
  createdAt: z.number(),
  /** `window` is a duration as the admin API takes it. */
  rateLimit: z.nullish(z.object({ limit: z.int(), window: z.string() })),
  /** Addresses and CIDR ranges. With none, any address will do. */
  allowedIps: z.optional(z.array(z.string())),
  /** Set by a rotation: the expiry from before the grace period, which a second rotation passes on. */
  graced: z.optional(z.object({ expiresAt: z.nullable(z.number()) })),
});
const revocationSchema = z.looseObject({ ...versioned, revokedAt: z.number() });
const accountSchema = z.looseObject({ ...versioned, plan: z.nullable(z.string()), status: z.enum(ACCOUNT_STATUSES) });

export type KeyRecord = z.infer<typeof keySchema>;
export type AccountRecord = z.infer<typeof accountSchema>;

/** A key's id comes from its hash, so one record serves a lookup by either. */
export function keyIdOf(hash: string): string {
  return `key_${hash.slice(0, 24)}`;
}

export function newer<T extends { rev: number }>(one: T | undefined, other: T | undefined): T | undefined {
  return one && (!other || one.rev >= other.rev) ? one : other;
}

/** Writes to KV, and tries once more after the second in which KV refuses another write to the same key. */
export async function putWithRetry(env: Bindings, name: string, text: string): Promise<void> {
  const put = (): Promise<void> => callWithTimeout(() => binding(env, "GATEWAY_KV").put(name, text));
  await put().catch(() => sleep(WRITE_PAUSE_MS).then(put));
}

/** One kind of KV record, with this isolate's cache of it. */
export class KvTable<T extends { rev: number }> {
  readonly prefix: string;
  readonly cache = new LoadingCache<T>(CACHE_ENTRIES, CACHE_MS, QUEUE_MS);
  readonly #schema: z.ZodMiniType<T>;
  readonly #written = new BoundedMap<string, { record: T; until: number }>(CACHE_ENTRIES);

  constructor(prefix: string, schema: z.ZodMiniType<T>) {
    this.prefix = prefix;
    this.#schema = schema;
  }

  parse(text: string | null | undefined): T | undefined {
    return text === null || text === undefined ? undefined : this.#schema.parse(JSON.parse(text), { jitless: true });
  }

  cached(env: Bindings, id: string): Promise<T | undefined> {
    return this.cache.get(id, () => this.read(env, id));
  }

  /** Asks KV. A record that cannot be read throws: it is never taken for a missing one. */
  async read(env: Bindings, id: string): Promise<T | undefined> {
    const text = await callWithTimeout(() => binding(env, "GATEWAY_KV").get(this.prefix + id, { cacheTtl: 30 }));
    return this.#accept(id, text);
  }

  /** Asks KV for up to 100 records in one call, which takes none of the Worker's six connections. */
  async readMany(env: Bindings, ids: string[]): Promise<(T | undefined)[]> {
    if (ids.length === 0) return [];
    const names = ids.map((id) => this.prefix + id);
    const texts = await callWithTimeout(() => binding(env, "GATEWAY_KV").get(names, { cacheTtl: 30 }));
    return ids.map((id) => this.#accept(id, texts.get(this.prefix + id)));
  }

  #accept(id: string, text: string | null | undefined): T | undefined {
    const written = this.#written.get(id);
    const own = written && written.until > Date.now() ? written.record : undefined;
    const record = newer(this.parse(text), own);
    this.cache.set(id, record);
    return record;
  }

  async write(env: Bindings, id: string, record: T): Promise<void> {
    await putWithRetry(env, this.prefix + id, JSON.stringify(record));
    this.#written.set(id, { record, until: Date.now() + OWN_WRITE_MS });
    this.cache.set(id, record);
  }
}

/** What the gateway keeps in KV about its callers. */
export class KvRecords {
  readonly keys = new KvTable("key:", keySchema);
  /** Apart from the key's record and never deleted, so that no late or stale update can undo one. */
  readonly revocations = new KvTable("revoked:", revocationSchema);
  readonly accounts = new KvTable("account:", accountSchema);
  /** Marks the accounts that have had credits, since Durable Objects cannot be listed. */
  readonly funded = new KvTable("account-credits:", z.looseObject(versioned));

  async markFunded(env: Bindings, account: string): Promise<void> {
    if (env.GATEWAY_KV && !(await this.funded.cached(env, account)))
      await this.funded.write(env, account, { v: 1, rev: 1 });
  }
}
