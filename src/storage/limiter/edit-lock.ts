import { HOUR_MS } from "../../util/time.ts";
import { KV_CATCH_UP_MS, nextTryAt } from "../calls.ts";
import { finishWrites, type KvWrite } from "../kv-write.ts";
import { loadRecord } from "../sync-storage.ts";
import type { AuditEntry } from "./outbox.ts";

const KEY = "edit";
const LOCK_MS = 10_000;
/** Longer than a commit's writes can take, so that none lands after the next holder's. */
const WRITING_MS = 15_000;
/** How long the object goes on trying to write a commit. */
const GIVE_UP_MS = 30 * 24 * HOUR_MS;
/** The lock's holder while the object itself writes. */
const OBJECT = "object";

/** A change to KV. It is made once the lock has it: if its request does not write it, the next one or the object does. */
export interface Commit {
  /** So that it counts once if it is sent again. */
  id: string;
  /** The next text of the lock's own record. */
  latest: string;
  writes: KvWrite[];
  entry?: AuditEntry;
  /** What a new key was derived from, so that a second try can give the key that the first could not. */
  seed?: string;
}

/** A KV record's lock, with its latest text. KV has no transactions, and may serve an editor a stale copy. */
interface Edit {
  v: 1;
  holder?: string;
  lockedUntil: number;
  latest?: string;
  forgetAt: number;
  /** The last commit, until a request has seen it through. */
  unfinished?: Pick<Commit, "id" | "writes" | "seed"> & { at: number };
}

export interface Lock {
  locked: boolean;
  latest?: string;
  /** What KV may still lack. An earlier release's object leaves this out, and takes no commit. */
  unwritten?: KvWrite[];
  seed?: string;
}

export function lock(storage: SyncKvStorage, holder: string, now: number): Lock {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit && edit.lockedUntil > now && edit.holder !== holder) return { locked: false };
  storage.put<Edit>(KEY, { ...edit, v: 1, holder, lockedUntil: now + LOCK_MS, forgetAt: now + KV_CATCH_UP_MS });
  return {
    locked: true,
    latest: edit?.latest,
    unwritten: edit?.unfinished?.writes ?? [],
    seed: edit?.unfinished?.seed,
  };
}

export type CommitOutcome = "committed" | "repeated" | "lock_lost";

export function commitEdit(storage: SyncKvStorage, holder: string, commit: Commit, now: number): CommitOutcome {
  const { id, latest, writes, seed } = commit;
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit?.holder !== holder) return "lock_lost";
  if (edit.unfinished?.id === id) return "repeated";
  const unfinished = { id, writes, seed, at: now };
  storage.put<Edit>(KEY, { ...edit, latest, unfinished, lockedUntil: now + WRITING_MS });
  return "committed";
}

/** `isFinished` says that KV has every write, and that the holder is about to answer with success. */
export function unlock(storage: SyncKvStorage, holder: string, written: string | undefined, isFinished = false): void {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit?.holder !== holder) return;
  const unfinished = isFinished ? undefined : edit.unfinished;
  storage.put<Edit>(KEY, { ...edit, holder: undefined, lockedUntil: 0, latest: written ?? edit.latest, unfinished });
}

function noteWritten(storage: SyncKvStorage, id: string): void {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit?.unfinished?.id === id) storage.put<Edit>(KEY, { ...edit, unfinished: { ...edit.unfinished, writes: [] } });
}

/** Writes what a request committed and then failed to write. */
export async function finishCommit(storage: SyncKvStorage, kv: KVNamespace): Promise<void> {
  const unfinished = loadRecord<Edit>(storage, KEY)?.unfinished;
  const now = Date.now();
  if (!unfinished?.writes.length || now > unfinished.at + GIVE_UP_MS) return;
  if (!lock(storage, OBJECT, now).locked) return;
  try {
    await finishWrites(kv, unfinished.writes);
    noteWritten(storage, unfinished.id);
  } catch {
    // The writes stay, and `sweepLock` says when to try again.
  } finally {
    unlock(storage, OBJECT, undefined);
  }
}

/** Forgets a record that KV has caught up on. Returns when there will be more to do. */
export function sweepLock(storage: SyncKvStorage, now: number): number {
  const { forgetAt = 0, lockedUntil = 0, unfinished } = loadRecord<Edit>(storage, KEY) ?? {};
  if (forgetAt <= now) {
    storage.delete(KEY);
    return Number.POSITIVE_INFINITY;
  }
  // Each try takes the lock, which puts off `forgetAt`.
  return unfinished?.writes.length ? Math.max(lockedUntil, nextTryAt(unfinished.at, now)) : forgetAt;
}
