import { KV_CATCH_UP_MS } from "../calls.ts";
import { loadRecord } from "../sync-storage.ts";

const KEY = "edit";
const LOCK_MS = 10_000;

/** A KV record's lock, with its latest text. KV has no transactions, and may serve an editor a stale copy. */
interface Edit {
  v: 1;
  holder?: string;
  lockedUntil: number;
  latest?: string;
  forgetAt: number;
}

export function lock(storage: SyncKvStorage, holder: string, now: number): { locked: boolean; latest?: string } {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit && edit.lockedUntil > now && edit.holder !== holder) return { locked: false };
  const latest = edit?.latest;
  storage.put<Edit>(KEY, { v: 1, holder, lockedUntil: now + LOCK_MS, latest, forgetAt: now + KV_CATCH_UP_MS });
  return { locked: true, latest };
}

export function unlock(storage: SyncKvStorage, holder: string, written: string | undefined): void {
  const edit = loadRecord<Edit>(storage, KEY);
  if (edit?.holder === holder)
    storage.put<Edit>(KEY, { ...edit, holder: undefined, lockedUntil: 0, latest: written ?? edit.latest });
}

export function sweepLock(storage: SyncKvStorage, now: number): number {
  const forgetAt = loadRecord<Edit>(storage, KEY)?.forgetAt ?? 0;
  if (forgetAt > now) return forgetAt;
  storage.delete(KEY);
  return Number.POSITIVE_INFINITY;
}
