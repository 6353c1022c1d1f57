import type { LeaseReport, LimitRequest, LimitResult } from "../../storage/limiter/limit-protocol.ts";

/** A large limit's caller with fewer requests than this in one lease's time is not worth a lease. */
const BUSY = 4;
/** A large limit's lease is asked for this many times the recent demand. What is left over goes back. */
const HEADROOM = 8;
const SLACK_BUSY = 2;
const SLACK_HEADROOM = 1.5;

export interface HeldLease {
  id: string;
  stamp: number;
  granted: number;
  askedAt: number;
  expiresAt: number;
  /** Neither spent nor pending. */
  spare: number;
  /** Taken by requests that another object may yet refuse. */
  pending: number;
  /** When each was spent, after `askedAt`. Kept only under `slack`. */
  spent: number[];
}

/** Says whether an admission that was taken from a lease is kept. It must be called once. */
export type Settle = (keep: boolean) => undefined;

/** The admissions that one isolate has leased from one object, and how many more it could use. */
export class Leases {
  readonly #durationMs: number;
  readonly #hasSlack: boolean;
  readonly #holder = crypto.randomUUID().slice(0, 8);
  #serial = 0;
  /** Oldest first. One stays here until the object has been told of its end. */
  #held: HeldLease[] = [];
  #demand = { since: 0, current: 0, previous: 0 };
  /** A moving average of the time between requests, for `slack`. One long pause does not change it. */
  readonly #gap = { lastAt: 0, ms: Number.POSITIVE_INFINITY, isPaused: true };

  constructor(durationMs: number, hasSlack: boolean) {
    this.#durationMs = durationMs;
    this.#hasSlack = hasSlack;
  }

  countRequest(now: number): void {
    if (this.#hasSlack) this.#measureGap(now);
    else this.#countDemand(now);
  }

  #measureGap(now: number): void {
    const gap = this.#gap;
    const ms = now - gap.lastAt;
    const isPause = ms >= this.#durationMs;
    if (!isPause) gap.ms = Number.isFinite(gap.ms) ? gap.ms * 0.75 + ms * 0.25 : ms;
    else if (gap.isPaused) gap.ms = Number.POSITIVE_INFINITY;
    gap.lastAt = now;
    gap.isPaused = isPause;
  }

  #countDemand(now: number): void {
    const { since, current } = this.#demand;
    if (now - since >= this.#durationMs)
      this.#demand = { since: now, current: 0, previous: now - since < this.#durationMs * 2 ? current : 0 };
    this.#demand.current++;
  }

  /** The lease to ask for, or `undefined` if the caller is not busy enough for one. */
  next(ahead: boolean): LimitRequest["lease"] {
    const demand = this.#hasSlack
      ? this.#durationMs / Math.max(this.#gap.ms, 0.1)
      : Math.max(this.#demand.current, this.#demand.previous);
    if (demand < (this.#hasSlack ? SLACK_BUSY : BUSY)) return undefined;
    const want = Math.ceil(demand * (this.#hasSlack ? SLACK_HEADROOM : HEADROOM));
    const id = `${this.#holder}:${this.#serial}`;
    this.#serial++;
    return { id, want, ahead };
  }

  add(id: string, { stamp, granted, validMs }: LimitResult, askedAt: number): HeldLease {
    // It runs from before the call, so that neither a slow reply nor the object's clock can stretch it.
    const lease = { id, stamp, granted, askedAt, expiresAt: askedAt + validMs, spare: granted, pending: 0, spent: [] };
    this.#held.push(lease);
    return lease;
  }

  usable(now: number): HeldLease | undefined {
    return this.#held.find(({ spare, expiresAt }) => spare > 0 && now < expiresAt);
  }

  spare(now: number): number {
    return this.#held.reduce((sum, { spare, expiresAt }) => sum + (now < expiresAt ? spare : 0), 0);
  }

  take(lease: HeldLease, now: number): Settle {
    lease.spare--;
    lease.pending++;
    return (keep) => {
      lease.pending--;
      if (!keep) lease.spare++;
      else if (this.#hasSlack) lease.spent.push(now - lease.askedAt);
    };
  }

  /** Whether, under `slack`, the next lease should be asked for now, while there is still some of this one. */
  isRunningOut(now: number): boolean {
    const last = this.#held.at(-1);
    if (!this.#hasSlack || !last) return false;
    return this.spare(now) <= last.granted / 5 || last.expiresAt - now < this.#durationMs * 0.3;
  }

  /** Stops spending, as when the key has been revoked. */
  expire(): void {
    for (const lease of this.#held) lease.expiresAt = 0;
  }

  holds(lease: HeldLease): boolean {
    return this.#held.includes(lease);
  }

  /** What to tell the object with the next call. A lease that has ended is told of once, and then forgotten. */
  returns(now: number, only?: HeldLease): Pick<LimitRequest, "leftover" | "reports"> {
    const isOver = (lease: HeldLease): boolean =>
      lease === only || (lease.pending === 0 && (lease.spare === 0 || now >= lease.expiresAt));
    if (!this.#hasSlack) {
      const over = only ?? this.#held.find(isOver);
      if (!over) return {};
      this.#held = this.#held.filter((lease) => lease !== over);
      return { leftover: { lease: over.id, stamp: over.stamp, count: over.spare } };
    }
    const told = only ? [only] : this.#held;
    if (told.length === 0) return {};
    this.#held = this.#held.filter((lease) => !(told.includes(lease) && isOver(lease)));
    return { reports: told.map((lease) => reportOf(lease, !isOver(lease), now)) };
  }
}

function reportOf({ id, spent, pending, askedAt }: HeldLease, open: boolean, now: number): LeaseReport {
  // Any that is still pending at the end must count, since its request may yet be admitted.
  const late = Array.from({ length: open ? 0 : pending }, () => now - askedAt);
  return { lease: id, spent: [...spent, ...late], open };
}
