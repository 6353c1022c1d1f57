import { type KeyRecord, keyIdOf, type Revocation } from "../accounts/records.ts";
import { GatewayError } from "../errors/error.ts";
import type { AuditEntry } from "../storage/limiter/outbox.ts";
import type { AdminContext } from "./context.ts";
import { type LockedRecord, withRecord } from "./edit.ts";
import { checkId, noSuchKey } from "./key-records.ts";
import { notifyOfKey } from "./notify.ts";

function revocationAt(revokedAt: number): Revocation {
  return { v: 1, rev: 1, revokedAt };
}

function entryFor({ audit }: AdminContext, { hash, account }: KeyRecord): AuditEntry {
  return audit.entry("key_revoked", { key_id: keyIdOf(hash), account });
}

async function saveRevocation(admin: AdminContext, locked: LockedRecord<Revocation>, key: KeyRecord): Promise<void> {
  const entry = entryFor(admin, key);
  try {
    const revocation = await locked.save(locked.current ?? revocationAt(Date.now()), { entry });
    if (revocation.withoutLock) await admin.audit.madeWithoutObject(entry);
  } catch (error) {
    // It is made, and KV may refuse it for long, as it does once a day's writes are used up.
    if (locked.current) await notifyOfKey(admin, key, { revoked: true, isUnwritten: true });
    throw error;
  }
}

function underLocks(admin: AdminContext, id: string): Promise<KeyRecord> {
  const { records } = admin;
  // Under the key's own lock too, so that a rotation cannot slip in beside the revocation.
  return withRecord(admin, records.keys, id, async ({ current: key }) => {
    if (!key) throw noSuchKey();
    await withRecord(admin, records.revocations, id, (locked) => saveRevocation(admin, locked, key));
    return key;
  });
}

/** A leaked key must be revocable while the locks are out of reach, and a revocation has no other change to lose. */
async function withoutLocks(admin: AdminContext, id: string): Promise<KeyRecord | undefined> {
  const { ctx, records, audit } = admin;
  const key = await records.keys.read(ctx.env, id);
  if (!key) return undefined;
  const known = await records.revocations.read(ctx.env, id);
  if (!known) await records.revocations.write(ctx.env, id, { ...revocationAt(Date.now()), withoutLock: true });
  if (!known || known.withoutLock) await audit.madeWithoutObject(entryFor(admin, key));
  return key;
}

export async function revokeKey(admin: AdminContext, id: string): Promise<void> {
  const key = await underLocks(admin, checkId(id)).catch(async (error) => {
    if (error instanceof GatewayError && error.code === "not_found") throw error;
    return (await withoutLocks(admin, id)) ?? Promise.reject(error);
  });
  await notifyOfKey(admin, key, { revoked: true });
}
