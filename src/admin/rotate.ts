import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { type GatewayError, refusal } from "../errors/error.ts";
import { sha256 } from "../util/crypto.ts";
import type { AdminContext } from "./context.ts";
import { withRecord } from "./edit.ts";
import { addToIndex, generateKey, newKeyRecord, newSeed, refuseKnown, repairKey, withLiveKey } from "./key-changes.ts";

/** The key that takes another's place, and its record. */
export interface Successor {
  key: string;
  record: KeyRecord;
}

function rotatedAlready({ successor }: KeyRecord): GatewayError {
  const which = successor === undefined ? "its successor" : `its successor, ${successor},`;
  const message = `This key has been rotated already. Rotate ${which} in its place.`;
  return refusal("conflict", { message, details: { successor } });
}

/** A second try gets the successor that the first one made. Any other rotation would revive the old key's terms. */
async function repeat(admin: AdminContext, old: KeyRecord, key: string): Promise<KeyRecord> {
  const id = keyIdOf(await sha256(key));
  if (id !== old.successor) throw rotatedAlready(old);
  return withRecord(admin, admin.records.keys, id, async (locked) => {
    const successor = locked.current;
    if (!successor || (await repairKey(admin, locked, successor))) throw rotatedAlready(old);
    return successor;
  });
}

function successorOf(admin: AdminContext, old: KeyRecord, key: string): Promise<KeyRecord> {
  const { account, name, scopes, tenants, disabled, expiresAt, rateLimit, allowedIps } = old;
  if (expiresAt !== null && expiresAt <= Date.now()) {
    const message = "This key has expired, and so would its successor. Give it a later expires_at first.";
    throw refusal("conflict", { message });
  }
  return newKeyRecord(admin, key, { account, name, scopes, tenants, disabled, expiresAt, rateLimit, allowedIps });
}

function retired(old: KeyRecord, successor: string, graceMs: number): KeyRecord {
  const graceEnd = Date.now() + graceMs;
  const expiresAt = Math.min(old.expiresAt ?? graceEnd, graceEnd);
  return { ...old, expiresAt, graced: { expiresAt: old.expiresAt }, successor };
}

/** Stores a successor and ends the old key, as one change. Without a `given` key it makes one. */
export function rotateKey(admin: AdminContext, id: string, graceMs: number, given?: string): Promise<Successor> {
  return withLiveKey(admin, id, async (locked, old) => {
    const seed = (old.graced && locked.seed) ?? newSeed();
    const key = given ?? (await generateKey(admin, seed, old.prefix));
    if (old.graced) {
      const record = await repeat(admin, old, key);
      await locked.repair();
      return { key, record };
    }
    const record = await successorOf(admin, old, key);
    const newId = keyIdOf(record.hash);
    // Its lock is held already.
    if (newId === id) await refuseKnown(admin, locked, old.account);
    await withRecord(admin, admin.records.keys, newId, async (successor) => {
      await refuseKnown(admin, successor, old.account);
      await addToIndex(admin, record);
      const entry = admin.audit.entry("key_rotated", { key_id: id, new_key_id: newId, account: old.account });
      await locked.save(retired(old, newId, graceMs), { entry, along: successor.revise(record), seed });
    });
    return { key, record };
  });
}
