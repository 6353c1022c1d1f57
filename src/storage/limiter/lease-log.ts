import type { CounterLimit, LeaseReport, LimitTerms, UnusedAdmissions } from "./limit-protocol.ts";
import { limitsOf } from "./limit-protocol.ts";
import type { SlidingLog, WindowLimit } from "./sliding-log.ts";
import { addAdmissions, EXACT_LIMIT, forgetExpired, removeAdmissions, stampFor } from "./sliding-log.ts";

/** The share of a large limit, or of a quota, that may be out on leases, spent or not, at one time. */
const LEASED_SHARE = 0.008;
const MAX_LEASE = 1000;
const MAX_OPEN_LEASES = 256;
/** Also the longest that a revoked key can go on working. */
const SLACK_LEASE_MS = 5000;

interface Lease {
  id: string;
  stamp: number;
  /** Less those that have been reported as spent. */
  granted: number;
  /** The month whose quota paid for it. Of the counters that share a lease, one has this. */
  month?: number;
  /** Under `slack`: when it was granted, and how many admissions have been reported. */
  at?: number;
  reported?: number;
}

export interface LeasedLog extends SlidingLog {
  leases: Lease[];
}

/** How a returned lease changes the month's usage. */
interface Refund {
  month?: number;
  unused: number;
  leased: number;
}

function leaseMsOf({ limit, window, slack }: CounterLimit): number {
  if (slack) return Math.min(SLACK_LEASE_MS, window);
  const large = limit > EXACT_LIMIT && (limit / window) * 60_000 > EXACT_LIMIT;
  return large ? Math.min(1000, Math.floor(window / 100)) : 0;
}

/** How long a lease on these terms lasts, or 0 if any of them is to be kept exact. */
export function leaseMs(terms: LimitTerms): number {
  const limits = limitsOf(terms);
  const isSmallQuota = terms.quota !== undefined && terms.quota <= EXACT_LIMIT;
  return limits.length === 0 || isSmallQuota ? 0 : Math.min(...limits.map(leaseMsOf));
}

/** The largest lease that `total` allows. A quarter of its share each, so that several isolates can hold one. */
export function shareOf(total: number, out: number): number {
  return 1 + Math.max(0, Math.floor(Math.min(MAX_LEASE, (total * LEASED_SHARE) / 4, total * LEASED_SHARE - out)));
}

/** The largest lease that a counter allows. Only what is out on leases can be refused early, so that is what is bounded. */
export function leaseSize({ leases }: LeasedLog, { limit, slack }: CounterLimit, id: string): number {
  if (leases.length >= MAX_OPEN_LEASES) return 0;
  const out = leases.reduce((sum, lease) => sum + lease.granted, 0);
  if (!slack) return shareOf(limit, out - leases.length);
  const holders = new Set([id, ...leases.map((lease) => lease.id)].map((name) => name.split(":", 1)[0]));
  // One share more than there are holders, which leaves room for a newcomer and for a renewal.
  return Math.floor(Math.min(MAX_LEASE, (limit * slack) / (holders.size + 1), limit * slack - out));
}

/** Takes back what a large limit's lease did not use. A lease counts once, however often it is reported. */
export function endLease(
  log: LeasedLog,
  rule: WindowLimit,
  leftover: UnusedAdmissions,
  now: number,
): Refund | undefined {
  const lease = log.leases.find(({ id }) => id === leftover.lease);
  if (!lease) return undefined;
  log.leases = log.leases.filter((other) => other !== lease);
  // What was spent was spent by now, so it need not count until the lease would have ended.
  removeAdmissions(log, lease.stamp, lease.granted);
  addAdmissions(log, Math.min(lease.stamp, stampFor(now, rule)), lease.granted - leftover.count);
  return { month: lease.month, unused: leftover.count, leased: lease.granted - 1 };
}

/** Moves each spent admission from the lease's end to its own time, and takes back the rest if the lease is over. */
export function applyReport(log: LeasedLog, rule: WindowLimit, report: LeaseReport, now: number): Refund | undefined {
  const lease = log.leases.find(({ id }) => id === report.lease);
  if (!lease) return undefined;
  const { stamp, granted, month, at = now, reported = 0 } = lease;
  const fresh = report.spent.slice(reported, reported + granted);
  const ends = !report.open || fresh.length === granted;
  removeAdmissions(log, stamp, ends ? granted : fresh.length);
  // The lease was granted after it was asked for, so no admission is dated too early.
  for (const offset of fresh) addAdmissions(log, Math.min(stamp, stampFor(Math.min(at + offset, now), rule)), 1);
  forgetExpired(log, rule.window, now);
  if (ends) {
    log.leases = log.leases.filter((other) => other !== lease);
    return { month, unused: granted - fresh.length, leased: granted - 1 };
  }
  lease.granted -= fresh.length;
  lease.reported = reported + fresh.length;
  return { month, unused: 0, leased: fresh.length };
}
