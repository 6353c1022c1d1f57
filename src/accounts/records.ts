import * as z from "zod/mini";
import { ACCOUNT_STATUSES } from "../storage/account-status.ts";
import { type Bindings, binding } from "../storage/bindings.ts";
import { callWithTimeout, type Defer, retryInBackground } from "../storage/calls.ts";
import { type KvWrite, putMark, putRecord } from "../storage/kv-write.ts";
import { LoadingCache } from "../util/loading-cache.ts";
import { BoundedMap } from "../util/maps.ts";

const CACHE_MS = 30_000;
const QUEUE_MS = 250;
const CACHE_ENTRIES = 10_000;
/** How long an isolate trusts its own write over an older copy in KV. */
const OWN_WRITE_MS = 5 * 60_000;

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
  /** Set by a rotation: the id of the key that took this one's place. */
  successor: z.optional(z.string()),
});
const revocationSchema = z.looseObject({
  ...versioned,
  revokedAt: z.number(),
  /** No object has stored its audit entry, so each later try to revoke the key sends one. */
  withoutLock: z.optional(z.boolean()),
});
/** `listedAt` is when the record was first written, for a list of accounts that was being read then. */
const markSchema = z.looseObject({ ...versioned, listedAt: z.optional(z.number()) });
const accountSchema = z.extend(markSchema, { plan: z.nullable(z.string()), status: z.enum(ACCOUNT_STATUSES) });

export type KeyRecord = z.infer<typeof keySchema>;
export type Revocation = z.infer<typeof revocationSchema>;
export type AccountRecord = z.infer<typeof accountSchema>;

/** A key's id comes from its hash, so one record serves a lookup by either. */
export function keyIdOf(hash: string): string {
  return `key_${hash.slice(0, 24)}`;
}

export function newer<T extends { rev: number }>(one: T | undefined, other: T | undefined): T | undefined {
  return one && (!other || one.rev >= other.rev) ? one : other;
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

  /** What KV itself shows. A record that cannot be read throws: it is never taken for a missing one. */
  async stored(env: Bindings, id: string): Promise<T | undefined> {
    return this.parse(await callWithTimeout(() => binding(env, "GATEWAY_KV").get(this.prefix + id, { cacheTtl: 30 })));
  }

  /** Asks KV, and takes this isolate's own write if that is newer. */
  async read(env: Bindings, id: string): Promise<T | undefined> {
    return this.accept(id, await this.stored(env, id));
  }

  /** Asks KV for up to 100 records in one call, which takes none of the Worker's six connections. */
  async readMany(env: Bindings, ids: string[]): Promise<(T | undefined)[]> {
    if (ids.length === 0) return [];
    const names = ids.map((id) => this.prefix + id);
    const texts = await callWithTimeout(() => binding(env, "GATEWAY_KV").get(names, { cacheTtl: 30 }));
    return ids.map((id) => this.accept(id, this.parse(texts.get(this.prefix + id))));
  }

  /** Caches what KV has shown, or this isolate's own write if that is newer, and returns it. */
  accept(id: string, stored: T | undefined): T | undefined {
    const written = this.#written.get(id);
    const own = written && written.until > Date.now() ? written.record : undefined;
    const record = newer(stored, own);
    this.cache.set(id, record);
    return record;
  }

  writeOf(id: string, record: T): KvWrite {
    return { name: this.prefix + id, text: JSON.stringify(record) };
  }

  async write(env: Bindings, id: string, record: T): Promise<void> {
    await putRecord(binding(env, "GATEWAY_KV"), this.writeOf(id, record));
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
  /** Marks the accounts that have had credits or used a quota, since Durable Objects cannot be listed. */
  readonly marks = new KvTable("account-credits:", markSchema);

  /** Sees that the account is in the lists, and so in a backup. It asks KV each time, which may have been emptied. */
  async mark(env: Bindings, account: string): Promise<void> {
    if (!env.GATEWAY_KV) return;
    const mark = { v: 1 as const, rev: 1, listedAt: Date.now() };
    if (!(await this.marks.stored(env, account))) await putMark(env.GATEWAY_KV, this.marks.writeOf(account, mark));
  }

  /** The same for callers' requests, of which only one in a while asks KV. */
  markOnce(env: Bindings, account: string, defer: Defer): void {
    if (this.marks.cache.peek(account, Date.now())) return;
    this.marks.cache.set(account, { v: 1, rev: 1 });
    // Should every try fail, a request tries again once the cache has forgotten.
    defer(
      retryInBackground(
        () => this.mark(env, account),
        defer,
        () => {},
      ),
    );
  }
}
