import { KV_CATCH_UP_MS, KV_GIVE_UP_MS, nextTryAt } from "../calls.ts";
import { finishWrites, type KvWrite, type Stores } from "../kv-write.ts";
import { loadRecord } from "../sync-storage.ts";
import type { AuditEntry } from "./outbox.ts";

const KEY = "edit";
const LOCK_MS = 10_000;
/** Longer than a commit's writes can take, so that none lands after the next holder's. */
const WRITING_MS = 15_000;
/** The lock's holder while the object itself writes. */
const OBJECT = "object";

/** A change to KV. It is made once the lock has it: if its request does not write it, the next one or the object does. */
export interface Commit {
  /** So that it counts once if it is sent again. */
  id: string;
  /** The last is of the lock's own record. */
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
  /** The last commit, until KV is known to have it. */
  unfinished?: Pick<Commit, "id" | "writes"> & { at: number };
  /** Until a request is about to show the key that it gives. */
  seed?: string;
}

export interface Lock {
  locked: boolean;
  latest?: string;
  /** An earlier release's object leaves this out. */
  takesCommits?: boolean;
  /** What KV may still lack. */
  unfinished?: Pick<Commit, "id" | "writes">;
  seed?: string;
}

export function lock(storage: SyncKvStorage, holder: string, now: number): Lock {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit && edit.lockedUntil > now && edit.holder !== holder) return { locked: false };
  storage.put<Edit>(KEY, { ...edit, v: 1, holder, lockedUntil: now + LOCK_MS, forgetAt: now + KV_CATCH_UP_MS });
  return { locked: true, latest: edit?.latest, takesCommits: true, unfinished: edit?.unfinished, seed: edit?.seed };
}

export type CommitOutcome = "committed" | "repeated" | "lock_lost";

export function commitEdit(storage: SyncKvStorage, holder: string, commit: Commit, now: number): CommitOutcome {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit?.holder !== holder) return "lock_lost";
  const { id, writes, seed = edit.seed } = commit;
  if (edit.unfinished?.id === id) return "repeated";
  const unfinished = { id, writes, at: now };
  storage.put<Edit>(KEY, { ...edit, latest: writes.at(-1)?.text, unfinished, seed, lockedUntil: now + WRITING_MS });
  return "committed";
}

/** Takes on the first write of a record, which another lock's commit has made. One that it knows of has been written. */
export function adoptWrite(storage: SyncKvStorage, write: KvWrite, now: number): void {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit?.latest !== undefined) return;
  const unfinished = { id: write.name, writes: [write], at: now };
  storage.put<Edit>(KEY, {
    lockedUntil: 0,
    ...edit,
    v: 1,
    latest: write.text,
    unfinished,
    forgetAt: now + KV_CATCH_UP_MS,
  });
}

/** What a holder has seen to. */
export interface Finished {
  /** The id of the commit that KV now has. */
  commit?: string;
  isSeedSpent: boolean;
}

export function unlock(storage: SyncKvStorage, holder: string, written: string | undefined, finished?: Finished): void {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit?.holder !== holder) return;
  const unfinished = finished?.commit === edit.unfinished?.id ? undefined : edit.unfinished;
  const seed = finished?.isSeedSpent ? undefined : edit.seed;
  storage.put<Edit>(KEY, {
    ...edit,
    holder: undefined,
    lockedUntil: 0,
    latest: written ?? edit.latest,
    unfinished,
    seed,
  });
}

/** Writes what a request committed and then failed to write. */
export async function finishCommit(storage: SyncKvStorage, env: Stores): Promise<void> {
  const unfinished = loadRecord<Edit>(storage, KEY)?.unfinished;
  const now = Date.now();
  if (!unfinished || now > unfinished.at + KV_GIVE_UP_MS) return;
  if (!lock(storage, OBJECT, now).locked) return;
  try {
    await finishWrites(env, unfinished.writes);
    unlock(storage, OBJECT, undefined, { commit: unfinished.id, isSeedSpent: false });
  } catch {
    // The writes stay, and `sweepLock` says when to try again.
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
  return unfinished ? Math.max(lockedUntil, nextTryAt(unfinished.at, now)) : forgetAt;
}
