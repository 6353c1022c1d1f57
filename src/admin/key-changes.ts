import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { refusal } from "../errors/error.ts";
import { derivedBase62, sha256, toHex } from "../util/crypto.ts";
import type { AdminContext } from "./context.ts";
import { type LockedRecord, withRecord } from "./edit.ts";
import { checkId, noSuchKey } from "./key-records.ts";
import { indexKey } from "./kv-lists.ts";
import { notifyOfKey } from "./notify.ts";
import { KEY_EXISTS, KEY_REVOKED, KEY_TAKEN } from "./schemas/terms.ts";

export type Terms = Pick<
  KeyRecord,
  "account" | "name" | "scopes" | "tenants" | "disabled" | "expiresAt" | "rateLimit" | "allowedIps"
>;

/**
 * A new key in the configured shape, with `prefix` if some method still has it. The same admin gets the same key from
 * the same `seed`, which is no use without their token.
 */
export async function generateKey({ ctx, admin }: AdminContext, seed: string, prefix?: string | null): Promise<string> {
  const { keyMethods } = ctx.config;
  const kept = keyMethods.find((method) => prefix && method.prefix.includes(prefix));
  const method = kept ?? keyMethods[0];
  if (!method) throw refusal("conflict", { message: 'No route has auth mode "keys", so no key would be accepted.' });
  return `${kept ? prefix : method.prefix[0]}${await derivedBase62(`${seed} ${admin.token}`, method.length)}`;
}

/** 256 random bits, as text. */
export function newSeed(): string {
  return toHex(crypto.getRandomValues(new Uint8Array(32)));
}

export async function newKeyRecord({ ctx }: AdminContext, key: string, terms: Terms): Promise<KeyRecord> {
  const prefixes = ctx.config.keyMethods.flatMap((method) => method.prefix).filter((prefix) => key.startsWith(prefix));
  const prefix = prefixes.sort((a, b) => b.length - a.length)[0] ?? null;
  return { v: 1, rev: 0, hash: await sha256(key), prefix, createdAt: Date.now(), ...terms };
}

/** Comes before the key's own record: a key that works but is in no list could never be found to be revoked. */
export function addToIndex({ ctx }: AdminContext, { account, hash }: KeyRecord): Promise<void> {
  return indexKey(ctx.env, account, keyIdOf(hash));
}

/** It puts back a revocation that KV has lost, so it is asked before any key is written again. */
export function isRevoked(admin: AdminContext, id: string): Promise<boolean> {
  return withRecord(admin, admin.records.revocations, id, async (revocation) => {
    await revocation.repair();
    return revocation.current !== undefined;
  });
}

/** Puts back a key that KV has lost, and says whether it is revoked. */
export async function repairKey(
  admin: AdminContext,
  locked: LockedRecord<KeyRecord>,
  key: KeyRecord,
): Promise<boolean> {
  const revoked = await isRevoked(admin, keyIdOf(key.hash));
  if (locked.isKvBehind) await addToIndex(admin, key);
  await locked.repair();
  return revoked;
}

/** Refuses to store a key that is known, or whose revocation is. */
export async function refuseKnown(
  admin: AdminContext,
  locked: LockedRecord<KeyRecord>,
  id: string,
  account: string,
): Promise<void> {
  const known = locked.current;
  const revoked = known ? await repairKey(admin, locked, known) : await isRevoked(admin, id);
  if (!known && !revoked) return;
  const details = { id, account: known?.account ?? account, revoked };
  if (details.account !== account) throw refusal("conflict", { message: KEY_TAKEN, details });
  throw refusal("conflict", { message: revoked ? KEY_REVOKED : KEY_EXISTS, details });
}

export function storeKey(admin: AdminContext, key: KeyRecord, action: string): Promise<KeyRecord> {
  const { account } = key;
  const id = keyIdOf(key.hash);
  return withRecord(admin, admin.records.keys, id, async (locked) => {
    await refuseKnown(admin, locked, id, account);
    await addToIndex(admin, key);
    return locked.save(key, { entry: admin.audit.entry(action, { key_id: id, account }) });
  });
}

/** Runs `change` under the lock of a key that is not revoked, and then tells its account's object how it stands. */
export function withLiveKey<Result>(
  admin: AdminContext,
  id: string,
  change: (locked: LockedRecord<KeyRecord>, key: KeyRecord) => Promise<Result>,
): Promise<Result> {
  return withRecord(admin, admin.records.keys, checkId(id), async (locked) => {
    if (!locked.current || (await isRevoked(admin, id))) throw noSuchKey();
    if (locked.isKvBehind) await addToIndex(admin, locked.current);
    const result = await change(locked, locked.current);
    await notifyOfKey(admin, locked.current);
    return result;
  });
}
