import { loadRecord } from "../sync-storage.ts";
import { applyReport, endLease, type LeasedLog, leaseMs, leaseSize, shareOf } from "./lease-log.ts";
import type { CounterLimit, CounterStatus, LimitRequest, LimitResult } from "./limit-protocol.ts";
import { limitsOf } from "./limit-protocol.ts";
import { addAdmissions, emptyLog, forgetExpired, removeAdmissions, stampFor, statusOf } from "./sliding-log.ts";

const SWEEP_BATCH = 1000;
export const USAGE = "usage";

interface Counter extends LeasedLog {
  v: 1;
  window: number;
}

export interface Usage {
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

export function usageAt(storage: SyncKvStorage, now: number): Usage {
  const usage = loadRecord<Usage>(storage, USAGE);
  return usage && usage.month > now ? usage : { v: 1, month: monthEnd(now), used: 0, leased: 0 };
}

interface OpenCounter {
  rule: CounterLimit;
  key: string;
  counter: Counter;
  /** Another window's record, which has to make way when this one is first saved. */
  displaced?: Counter;
}

/** The records that one request is counted in. */
interface Opened {
  counters: OpenCounter[];
  usage?: Usage;
}

function keyApart(name: string, window: number): string {
  return `rate:@${window} ${name}`;
}

/**
 * Each window has a record of its own, since a shorter one would forget what a longer one must remember. The newest has
 * the plain name, and starts from the count of the one before: a change of plan or config gives no fresh allowance.
 */
function findCounter(storage: SyncKvStorage, rule: CounterLimit): OpenCounter {
  const { counter: name, window, shared } = rule;
  const key = `rate:${name}`;
  const newest = loadRecord<Counter>(storage, key);
  if (newest?.window === window) return { rule, key, counter: newest };
  const apart = loadRecord<Counter>(storage, keyApart(name, window));
  if (apart) return { rule, key: keyApart(name, window), counter: apart };
  const { stamps, counts } = newest && !shared ? structuredClone(newest) : emptyLog();
  return { rule, key, counter: { v: 1, window, stamps, counts, leases: [] }, displaced: newest };
}

function counterAt(storage: SyncKvStorage, rule: CounterLimit, now: number): OpenCounter {
  const opened = findCounter(storage, rule);
  const { counter } = opened;
  forgetExpired(counter, rule.window, now);
  counter.leases = counter.leases.filter((lease) => lease.stamp + rule.window > now);
  return opened;
}

/** Takes back what an isolate did not use. */
function takeBack({ counters, usage }: Opened, { leftover, reports = [] }: LimitRequest, now: number): void {
  const refunds = counters.flatMap(({ rule, counter }) => [
    leftover?.lease === undefined ? undefined : endLease(counter, rule, leftover, now),
    ...reports.map((report) => applyReport(counter, rule, report, now)),
  ]);
  if (leftover && leftover.lease === undefined) {
    const { at, stamp, count } = leftover;
    for (const { rule, counter } of counters)
      removeAdmissions(counter, at === undefined ? stamp : stampFor(at, rule), count);
    if (at !== undefined) refunds.push({ month: monthEnd(at), unused: count, leased: 0 });
  }
  for (const refund of refunds) {
    if (!usage || refund?.month !== usage.month) continue;
    usage.used -= refund.unused;
    usage.leased -= refund.leased;
  }
}

function open(storage: SyncKvStorage, request: LimitRequest, now: number): Opened {
  const counters = limitsOf(request).map((rule) => counterAt(storage, rule, now));
  const opened = { counters, usage: request.quota === undefined ? undefined : usageAt(storage, now) };
  if (request.leftover || request.reports) takeBack(opened, request, now);
  return opened;
}

function save(storage: SyncKvStorage, { counters, usage }: Opened): void {
  for (const { rule, key, counter, displaced } of counters) {
    if (displaced) storage.put(keyApart(rule.counter, displaced.window), displaced);
    if (counter.stamps.length > 0) storage.put(key, counter);
    else storage.delete(key);
  }
  // One that is not stored and has nothing to say would have no alarm to delete it.
  if (usage && (usage.used > 0 || storage.get(USAGE))) storage.put(USAGE, usage);
}

/** How many admissions to grant if there is room for them. */
function wanted(request: LimitRequest, counted: OpenCounter[], usage: Usage | undefined): number {
  const { lease, quota = 0 } = request;
  const least = lease?.ahead ? 0 : 1;
  if (!lease || counted.length === 0 || leaseMs(request) === 0) return least;
  const sizes = counted.map(({ rule, counter }) => leaseSize(counter, rule, lease.id));
  return Math.max(least, Math.min(lease.want, ...sizes, usage ? shareOf(quota, usage.leased) : lease.want));
}

/**
 * Decides on rate limits and a quota together: a request that any refuses uses up none. Leased admissions are stamped
 * with the lease's end, so they count in every window that they could be spent in. With `isRefused`,
 * it only reports the counters.
 */
export function take(storage: SyncKvStorage, request: LimitRequest, now: number, isRefused = false): LimitResult {
  const { rate, quota = 0, lease } = request;
  const opened = open(storage, request, now);
  const { counters, usage } = opened;
  const counted: OpenCounter[] = [];
  let room = usage ? Math.max(0, quota - usage.used) : Number.POSITIVE_INFINITY;
  for (const entry of counters) {
    const { remaining } = statusOf(entry.counter, entry.rule, now);
    if (entry.rule.observe && remaining === 0) continue;
    counted.push(entry);
    room = Math.min(room, remaining);
  }

  const granted = isRefused ? 0 : Math.min(wanted(request, counted, usage), room);
  const isLease = lease !== undefined && granted > (lease.ahead ? 0 : 1);
  const monthMs = usage ? usage.month - now : Number.POSITIVE_INFINITY;
  const validMs = isLease ? Math.min(leaseMs(request), monthMs) : 0;
  for (const { rule, counter } of counted) addAdmissions(counter, stampFor(now + validMs, rule), granted);
  if (isLease) {
    // The counter that remembers a lease longest answers for its quota.
    const longest = counted.reduce((one, other) => (other.rule.window > one.rule.window ? other : one));
    for (const entry of counted) {
      const month = entry === longest ? usage?.month : undefined;
      entry.counter.leases.push({ id: lease.id, stamp: stampFor(now + validMs, entry.rule), granted, at: now, month });
    }
  }
  if (usage && granted > 0) {
    usage.used += granted;
    usage.leased += granted - 1;
  }
  if (granted > 0 || request.leftover || request.reports) save(storage, opened);

  const statuses = counters.map((entry): CounterStatus => {
    const status = statusOf(entry.counter, entry.rule, now);
    return counted.includes(entry) ? status : { ...status, exceeded: true };
  });
  const result: LimitResult = { granted, stamp: rate ? stampFor(now + validMs, rate) : now, validMs, at: now };
  if (rate) result.rate = statuses.shift();
  if (request.more) result.more = statuses;
  if (usage) result.quota = { remaining: Math.max(0, quota - usage.used), resetMs: monthMs };
  return result;
}

export function giveBack(storage: SyncKvStorage, request: LimitRequest, now: number): void {
  save(storage, open(storage, request, now));
}

/** Deletes idle counters and a past month's usage. Returns when there will be more to delete. */
export function sweepCounters(storage: SyncKvStorage, now: number): number {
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
