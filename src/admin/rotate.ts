import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { type GatewayError, refusal } from "../errors/error.ts";
import type { AdminContext } from "./context.ts";
import { withRecord } from "./edit.ts";
import {
  addToIndex,
  generateKey,
  newKeyRecord,
  newSeed,
  refuseKnown,
  repairKey,
  type Terms,
  withLiveKey,
} from "./key-changes.ts";

const EXPIRED = "This key has expired, and so would its successor. Give it a later expires_at first.";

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

function hasExpired({ expiresAt }: KeyRecord): boolean {
  return expiresAt !== null && expiresAt <= Date.now();
}

/** What a key passes on. A grace period is not part of that. */
function termsOf(key: KeyRecord): Terms {
  const { account, name, scopes, tenants, disabled, rateLimit, allowedIps } = key;
  const { expiresAt } = key.graced ?? key;
  return { account, name, scopes, tenants, disabled, expiresAt, rateLimit, allowedIps };
}

/** The successor of a key that has been rotated, unless it has been revoked or rotated in its turn. */
async function liveSuccessorOf(admin: AdminContext, old: KeyRecord): Promise<KeyRecord> {
  if (old.successor === undefined) throw rotatedAlready(old);
  return withRecord(admin, admin.records.keys, old.successor, async (locked) => {
    const successor = locked.current;
    if (!successor || successor.graced || (await repairKey(admin, locked, successor))) throw rotatedAlready(old);
    return successor;
  });
}

/** Another rotation must not bring back a key that has ended, or terms that its successor has lost. */
function wouldRevive(old: KeyRecord, successor: KeyRecord): boolean {
  return hasExpired(old) || JSON.stringify(termsOf(old)) !== JSON.stringify(termsOf(successor));
}

function retired(old: KeyRecord, successor: string, graceMs: number): KeyRecord {
  const graceEnd = Date.now() + graceMs;
  const expiresAt = Math.min(old.expiresAt ?? graceEnd, graceEnd);
  return { ...old, expiresAt, graced: old.graced ?? { expiresAt: old.expiresAt }, successor };
}

/** Returns the successor if this is a second try. A first one may go on only where it would revive nothing. */
async function successorOnSecondTry(
  admin: AdminContext,
  old: KeyRecord,
  newId: string,
): Promise<KeyRecord | undefined> {
  const successor = await liveSuccessorOf(admin, old);
  if (newId === old.successor) return successor;
  if (wouldRevive(old, successor)) throw rotatedAlready(old);
  return undefined;
}

/** Stores a successor and ends the old key, as one change. Without a `given` key it makes one. */
export function rotateKey(admin: AdminContext, id: string, graceMs: number, given?: string): Promise<Successor> {
  return withLiveKey(admin, id, async (locked, old) => {
    const { account } = old;
    const earlierSeed = locked.takeSeed();
    const seed = old.graced && earlierSeed ? earlierSeed : newSeed();
    const key = given ?? (await generateKey(admin, seed, old.prefix));
    const record = await newKeyRecord(admin, key, termsOf(old));
    const newId = keyIdOf(record.hash);
    const next = retired(old, newId, graceMs);
    const made = old.graced && (await successorOnSecondTry(admin, old, newId));
    if (made) {
      // It changes something only if its grace ends sooner than the first try's.
      await locked.save(next, {
        entry: admin.audit.entry("key_updated", { key_id: id, account, changed: ["expires_at"] }),
      });
      return { key, record: made };
    }
    if (hasExpired(old)) throw refusal("conflict", { message: EXPIRED });
    // Its lock is held already.
    if (newId === id) await refuseKnown(admin, locked, id, account);
    await withRecord(admin, admin.records.keys, newId, async (successor) => {
      await refuseKnown(admin, successor, newId, account);
      await addToIndex(admin, record);
      const entry = admin.audit.entry("key_rotated", { key_id: id, new_key_id: newId, account });
      await locked.save(next, { entry, along: successor.revise(record), seed });
    });
    return { key, record };
  });
}
