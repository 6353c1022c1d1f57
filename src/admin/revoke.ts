import type { KeyRecord } from "../accounts/records.ts";
import { GatewayError } from "../errors/error.ts";
import type { AdminContext } from "./context.ts";
import { withRecord } from "./edit.ts";
import { checkId, noSuchKey } from "./key-records.ts";
import { notifyOfKey } from "./notify.ts";

function revocationAt(revokedAt: number): { v: 1; rev: number; revokedAt: number } {
  return { v: 1, rev: 1, revokedAt };
}

function underLocks(admin: AdminContext, id: string): Promise<KeyRecord> {
  const { records, audit } = admin;
  // Under the key's own lock too, so that a rotation cannot slip in beside the revocation.
  return withRecord(admin, records.keys, id, async ({ current: key }) => {
    if (!key) throw noSuchKey();
    await withRecord(admin, records.revocations, id, (locked) => {
      const revocation = locked.current ?? revocationAt(Date.now());
      return locked.save(revocation, { entry: audit.entry("key_revoked", { key_id: id, account: key.account }) });
    });
    return key;
  });
}

/** A leaked key must be revocable while the locks are out of reach, and a revocation has no other change to lose. */
async function withoutLocks({ ctx, records, audit }: AdminContext, id: string): Promise<KeyRecord | undefined> {
  const key = await records.keys.read(ctx.env, id);
  if (!key || (await records.revocations.read(ctx.env, id))) return key;
  await records.revocations.write(ctx.env, id, revocationAt(Date.now()));
  await audit.record(audit.entry("key_revoked", { key_id: id, account: key.account }));
  return key;
}

export async function revokeKey(admin: AdminContext, id: string): Promise<void> {
  const key = await underLocks(admin, checkId(id)).catch(async (error) => {
    if (error instanceof GatewayError && error.code === "not_found") throw error;
    return (await withoutLocks(admin, id)) ?? Promise.reject(error);
  });
  await notifyOfKey(admin, key, true);
}
