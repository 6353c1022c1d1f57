import type { Shelf } from "./sync-storage.ts";
import { load } from "./sync-storage.ts";

const KEY = "edit";
const LOCK_MS = 10_000;
/** Well past the time that KV takes to show a change everywhere. */
const REMEMBER_MS = 15 * 60_000;

/** A KV record's lock, with its latest text. KV has no transactions, and may serve an editor a stale copy. */
interface Edit {
  v: 1;
  holder?: string;
  lockedUntil: number;
  latest?: string;
  forgetAt: number;
}

export function lock(shelf: Shelf, holder: string, now: number): { locked: boolean; latest?: string } {
  const edit = load<Edit>(shelf, KEY);
  if (edit && edit.lockedUntil > now && edit.holder !== holder) return { locked: false };
  shelf.put<Edit>(KEY, { v: 1, holder, lockedUntil: now + LOCK_MS, latest: edit?.latest, forgetAt: now + REMEMBER_MS });
  return { locked: true, latest: edit?.latest };
}

export function unlock(shelf: Shelf, holder: string, written: string | undefined): void {
  const edit = load<Edit>(shelf, KEY);
  if (edit?.holder === holder)
    shelf.put<Edit>(KEY, { ...edit, holder: undefined, lockedUntil: 0, latest: written ?? edit.latest });
}

export function sweepLock(shelf: Shelf, now: number): number {
  const forgetAt = load<Edit>(shelf, KEY)?.forgetAt ?? 0;
  if (forgetAt > now) return forgetAt;
  shelf.delete(KEY);
  return Number.POSITIVE_INFINITY;
}
