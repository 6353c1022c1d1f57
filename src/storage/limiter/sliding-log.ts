/** Up to this limit each admission keeps its own millisecond. Above it they share slots, so that state stays bounded. */
export const EXACT_LIMIT = 5000;
const SLOTS = 1000;

/** Admissions in order of time: `counts[i]` of them at `stamps[i]`. */
export interface SlidingLog {
  stamps: number[];
  counts: number[];
}

export interface WindowLimit {
  limit: number;
  /** In milliseconds. */
  window: number;
}

/** What a caller has left of an allowance, and how long until there is more. */
export interface LimitStatus {
  remaining: number;
  resetMs: number;
}

export function emptyLog(): SlidingLog {
  return { stamps: [], counts: [] };
}

/** Rounds up, never down: an admission may be remembered for too long, but is never forgotten early. */
export function stampFor(time: number, { limit, window }: WindowLimit): number {
  const slot = limit <= EXACT_LIMIT ? 1 : Math.ceil(window / SLOTS);
  return Math.ceil(time / slot) * slot;
}

export function addAdmissions({ stamps, counts }: SlidingLog, stamp: number, count: number): void {
  if (count === 0) return;
  const index = stamps.findLastIndex((other) => other <= stamp);
  if (stamps[index] === stamp) counts[index] = (counts[index] ?? 0) + count;
  else {
    stamps.splice(index + 1, 0, stamp);
    counts.splice(index + 1, 0, count);
  }
}

export function removeAdmissions({ stamps, counts }: SlidingLog, stamp: number, count: number): void {
  const index = stamps.lastIndexOf(stamp);
  if (index < 0) return;
  const left = (counts[index] ?? 0) - count;
  if (left > 0) counts[index] = left;
  else {
    stamps.splice(index, 1);
    counts.splice(index, 1);
  }
}

export function forgetExpired({ stamps, counts }: SlidingLog, window: number, now: number): void {
  const live = stamps.findIndex((stamp) => stamp + window > now);
  const expired = live < 0 ? stamps.length : live;
  stamps.splice(0, expired);
  counts.splice(0, expired);
}

/** Expects the expired admissions to be forgotten already. */
export function statusOf({ stamps, counts }: SlidingLog, { limit, window }: WindowLimit, now: number): LimitStatus {
  const used = counts.reduce((sum, count) => sum + count, 0);
  // After a limit is lowered, more than the oldest admission must expire before there is room.
  let index = 0;
  let left = used - (counts[0] ?? 0);
  while (left >= limit) {
    index++;
    left -= counts[index] ?? left;
  }
  return { remaining: Math.max(0, limit - used), resetMs: (stamps[index] ?? now) + window - now };
}
