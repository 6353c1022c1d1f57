import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { GatewayError, refusal } from "../errors/error.ts";
import { randomBase62, sha256 } from "../util/crypto.ts";
import type { AdminContext } from "./context.ts";
import { editRecord, notifyOfKey, withRecord } from "./edit.ts";
import { isoOf } from "./journal-access.ts";
import { indexKey } from "./kv-lists.ts";
import type { Key } from "./schemas/answers.ts";
import { isKeyId, KEY_EXISTS, KEY_REVOKED, KEY_TAKEN } from "./schemas/terms.ts";

type Terms = Pick<
  KeyRecord,
  "account" | "name" | "scopes" | "tenants" | "disabled" | "expiresAt" | "rateLimit" | "allowedIps"
>;

function timeOf(time: number | null | undefined): string | null {
  return typeof time === "number" ? isoOf(time) : null;
}

/** `uses` has when keys were last used, by id. */
export function keyJson(key: KeyRecord, uses?: Map<unknown, number>, revokedAt?: number): Required<Key> {
  const id = keyIdOf(key.hash);
  return {
    id,
    account: key.account,
    name: key.name,
    scopes: key.scopes,
    tenants: key.tenants,
    disabled: key.disabled,
    allowed_ips: key.allowedIps ?? [],
    rate_limit: key.rateLimit ?? null,
    expires_at: timeOf(key.expiresAt),
    created_at: isoOf(key.createdAt),
    last_used_at: timeOf(uses?.get(id)),
    revoked_at: timeOf(revokedAt),
  };
}

function noSuchKey(): GatewayError {
  return refusal("not_found", { message: "There is no key with this id, or it has been revoked." });
}

function checkId(id: string): string {
  if (!isKeyId(id)) throw noSuchKey();
  return id;
}

interface StoredKey {
  key: KeyRecord;
  revokedAt?: number;
}

export async function readKey({ ctx, records }: AdminContext, id: string): Promise<StoredKey> {
  const [key, revocation] = await Promise.all([
    records.keys.read(ctx.env, checkId(id)),
    records.revocations.read(ctx.env, id),
  ]);
  if (!key) throw refusal("not_found", { message: "There is no key with this id." });
  return { key, revokedAt: revocation?.revokedAt };
}

/** An id that has no key is left out. */
export async function readKeys({ ctx, records }: AdminContext, ids: string[]): Promise<StoredKey[]> {
  const [keys, revocations] = await Promise.all([
    records.keys.readMany(ctx.env, ids),
    records.revocations.readMany(ctx.env, ids),
  ]);
  return keys.flatMap((key, index) => (key ? { key, revokedAt: revocations[index]?.revokedAt } : []));
}

/** A new key in the configured shape, with `prefix` if some method still has it. */
export function generateKey({ ctx }: AdminContext, prefix?: string | null): string {
  const { keyMethods } = ctx.config;
  const kept = keyMethods.find((method) => prefix && method.prefix.includes(prefix));
  const method = kept ?? keyMethods[0];
  if (!method) throw refusal("conflict", { message: 'No route has auth mode "keys", so no key would be accepted.' });
  return `${kept ? prefix : method.prefix[0]}${randomBase62(method.length)}`;
}

function isRevoked(admin: AdminContext, id: string): Promise<boolean> {
  return withRecord(admin, admin.records.revocations, id, ({ current }) => current !== undefined);
}

export async function storeKey(admin: AdminContext, key: string, terms: Terms): Promise<KeyRecord> {
  const { ctx, records } = admin;
  const hash = await sha256(key);
  const id = keyIdOf(hash);
  const prefixes = ctx.config.keyMethods.flatMap((method) => method.prefix).filter((prefix) => key.startsWith(prefix));
  const prefix = prefixes.sort((a, b) => b.length - a.length)[0] ?? null;
  return editRecord(admin, records.keys, id, async (existing): Promise<KeyRecord> => {
    if (existing) {
      const revoked = await isRevoked(admin, id);
      const details = { id, account: existing.account, revoked };
      if (existing.account !== terms.account) throw refusal("conflict", { message: KEY_TAKEN, details });
      throw refusal("conflict", { message: revoked ? KEY_REVOKED : KEY_EXISTS, details });
    }
    // The index first: a key that works but is in no list could never be found to be revoked.
    await indexKey(ctx.env, terms.account, id);
    return { v: 1, rev: 0, hash, prefix, createdAt: Date.now(), ...terms };
  });
}

export async function updateKey(
  admin: AdminContext,
  id: string,
  change: (key: KeyRecord) => KeyRecord | Promise<KeyRecord>,
): Promise<KeyRecord> {
  const updated = await editRecord(admin, admin.records.keys, checkId(id), async (key) => {
    if (!key || (await isRevoked(admin, id))) throw noSuchKey();
    return change(key);
  });
  await notifyOfKey(admin, updated);
  return updated;
}

/** Revokes a key. Returns its record, and whether it was revoked already. */
export async function revokeKey(admin: AdminContext, id: string): Promise<{ key: KeyRecord; already: boolean }> {
  const { ctx, records } = admin;
  const revocation = { v: 1 as const, rev: 1, revokedAt: Date.now() };
  try {
    // Under the key's own lock, so that a rotation cannot slip in beside the revocation.
    return await withRecord(admin, records.keys, checkId(id), ({ current: key }) => {
      if (!key) throw noSuchKey();
      return withRecord(admin, records.revocations, id, async ({ current, write }) => {
        if (!current) await write(revocation);
        return { key, already: current !== undefined };
      });
    });
  } catch (error) {
    if (error instanceof GatewayError && error.code === "not_found") throw error;
    // A leaked key must be revocable while the locks are out of reach, and a revocation has no other change to lose.
    const key = await records.keys.read(ctx.env, id);
    if (!key) throw error;
    await records.revocations.write(ctx.env, id, revocation);
    return { key, already: false };
  }
}
