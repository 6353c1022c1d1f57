import {
  addAdmissions,
  EXACT_LIMIT,
  emptyLog,
  forgetExpired,
  type LimitStatus,
  removeAdmissions,
  type SlidingLog,
  stampFor,
  statusOf,
  type WindowLimit,
} from "./sliding-log.ts";
import type { SyncStorage } from "./sync-storage.ts";
import { loadRecord } from "./sync-storage.ts";

/** The share of a limit or a quota that may be out on leases, spent or not, at one time. */
const LEASED_SHARE = 0.008;
const MAX_LEASE = 1000;
const MAX_OPEN_LEASES = 256;
const SWEEP_BATCH = 1000;
const USAGE = "usage";

export interface CounterLimit extends WindowLimit {
  counter: string;
}

/** Admissions that were granted and not used. */
export interface UnusedAdmissions {
  stamp: number;
  count: number;
  /** Unset for a single admission. */
  lease?: string;
}

export interface LimitRequest {
  rate?: CounterLimit;
  /** The monthly quota. */
  quota?: number;
  /** Asks for up to `want` admissions, to be spent by the isolate without asking again. */
  lease?: { id: string; want: number };
  leftover?: UnusedAdmissions;
}

export interface LimitResult {
  /** 0 for a refusal. */
  granted: number;
  stamp: number;
  /** How long after asking the isolate may spend them. */
  validMs: number;
  rate?: LimitStatus;
  quota?: LimitStatus;
}

interface Lease {
  id: string;
  stamp: number;
  granted: number;
  /** The month whose quota paid for it. */
  month?: number;
}

interface Counter extends SlidingLog {
  v: 1;
  window: number;
  leases: Lease[];
}

interface Usage {
  v: 1;
  /** The month's end, which names it. */
  month: number;
  used: number;
  /** The part of `used` that is on leases not yet accounted for. */
  leased: number;
}

export function monthEnd(now: number): number {
  const date = new Date(now);
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1);
}

/** How long a lease lasts, or 0 for a limit that is ordinary enough to be kept exact. */
export function leaseMs({ limit, window }: WindowLimit, quota = Number.POSITIVE_INFINITY): number {
  const large = limit > EXACT_LIMIT && (limit / window) * 60_000 > EXACT_LIMIT && quota > EXACT_LIMIT;
  return large ? Math.min(1000, Math.floor(window / 100)) : 0;
}

export function usageAt(storage: SyncStorage, now: number): Usage {
  const usage = loadRecord<Usage>(storage, USAGE);
  return usage && usage.month > now ? usage : { v: 1, month: monthEnd(now), used: 0, leased: 0 };
}

function counterAt(storage: SyncStorage, { counter: name, window }: CounterLimit, now: number): Counter {
  const counter = loadRecord<Counter>(storage, `rate:${name}`) ?? { v: 1, window, ...emptyLog(), leases: [] };
  counter.window = window;
  forgetExpired(counter, window, now);
  counter.leases = counter.leases.filter((lease) => lease.stamp + window > now);
  return counter;
}

/** Takes back what was not used. A lease counts once, however often it is reported. */
function takeBack(
  counter: Counter,
  usage: Usage | undefined,
  rate: CounterLimit,
  leftover: UnusedAdmissions,
  now: number,
): void {
  if (leftover.lease === undefined) {
    removeAdmissions(counter, leftover.stamp, leftover.count);
    return;
  }
  const lease = counter.leases.find(({ id }) => id === leftover.lease);
  if (!lease) return;
  counter.leases = counter.leases.filter((other) => other !== lease);
  // What was spent was spent by now, so it need not count until the lease would have ended.
  removeAdmissions(counter, lease.stamp, lease.granted);
  addAdmissions(counter, Math.min(lease.stamp, stampFor(now, rate)), lease.granted - leftover.count);
  if (usage && usage.month === lease.month) {
    usage.used -= leftover.count;
    usage.leased -= lease.granted - 1;
  }
}

/** How many admissions beyond the first may go out on a lease. */
function leasable(request: LimitRequest, counter: Counter | undefined, usage: Usage | undefined): number {
  if (!request.lease || !request.rate || !counter || counter.leases.length >= MAX_OPEN_LEASES) return 0;
  if (leaseMs(request.rate, request.quota) === 0) return 0;
  // A quarter each, so that several isolates can hold leases at once.
  const room = (total: number, out: number): number => Math.min((total * LEASED_SHARE) / 4, total * LEASED_SHARE - out);
  const out = counter.leases.reduce((sum, lease) => sum + lease.granted - 1, 0);
  const quotaRoom = usage && request.quota !== undefined ? room(request.quota, usage.leased) : MAX_LEASE;
  return Math.max(0, Math.floor(Math.min(request.lease.want - 1, MAX_LEASE, room(request.rate.limit, out), quotaRoom)));
}

/**
 * Decides on a rate limit and a quota together: a request that either refuses uses up neither. Leased admissions are
 * stamped with the lease's end, so they count in every window that they could be spent in.
 */
export function take(storage: SyncStorage, request: LimitRequest, now: number): LimitResult {
  const { rate, quota, leftover } = request;
  const counter = rate && counterAt(storage, rate, now);
  const usage = quota === undefined ? undefined : usageAt(storage, now);
  if (rate && counter && leftover) takeBack(counter, usage, rate, leftover, now);

  const statuses = (): Pick<LimitResult, "rate" | "quota"> => ({
    rate: rate && counter && statusOf(counter, rate, now),
    quota: usage && { remaining: Math.max(0, (quota ?? 0) - usage.used), resetMs: usage.month - now },
  });
  const before = statuses();
  const granted = Math.min(
    1 + leasable(request, counter, usage),
    before.rate?.remaining ?? 1,
    before.quota?.remaining ?? MAX_LEASE,
  );
  const validMs = rate && granted > 1 ? Math.min(leaseMs(rate), before.quota?.resetMs ?? Number.POSITIVE_INFINITY) : 0;
  const stamp = rate ? stampFor(now + validMs, rate) : now;

  if (granted > 0 && counter) addAdmissions(counter, stamp, granted);
  if (granted > 1 && request.lease) counter?.leases.push({ id: request.lease.id, stamp, granted, month: usage?.month });
  if (granted > 0 && usage) {
    usage.used += granted;
    usage.leased += granted - 1;
  }
  if (granted > 0 || leftover) {
    if (rate) storage.put(`rate:${rate.counter}`, counter);
    if (usage) storage.put(USAGE, usage);
  }
  return { granted, stamp, validMs, ...statuses() };
}

export function giveBack(storage: SyncStorage, { rate, quota, leftover }: LimitRequest, now: number): void {
  if (!rate || !leftover || !storage.get(`rate:${rate.counter}`)) return;
  const counter = counterAt(storage, rate, now);
  const usage = quota === undefined ? undefined : usageAt(storage, now);
  takeBack(counter, usage, rate, leftover, now);
  storage.put(`rate:${rate.counter}`, counter);
  if (usage) storage.put(USAGE, usage);
}

/** Deletes idle counters and a past month's usage. Returns when there will be more to delete. */
export function sweepCounters(storage: SyncStorage, now: number): number {
  const idle: string[] = [];
  let next = Number.POSITIVE_INFINITY;
  for (const [key, { stamps, window }] of storage.list<Counter>({ prefix: "rate:" })) {
    const end = (stamps.at(-1) ?? 0) + window;
    if (end > now || idle.length >= SWEEP_BATCH) next = Math.min(next, end);
    else idle.push(key);
    if (next <= now) break;
  }
  const month = loadRecord<Usage>(storage, USAGE)?.month;
  if (month !== undefined && month <= now) idle.push(USAGE);
  else next = Math.min(next, month ?? next);
  for (const key of idle) storage.delete(key);
  return next;
}
