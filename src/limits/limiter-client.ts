import { callWithTimeout, type Defer } from "../storage/calls.ts";
import { type LimitRequest, type LimitResult, leaseMs, type UnusedAdmissions } from "../storage/counter.ts";
import type { LimitStatus } from "../storage/sliding-log.ts";
import { sleep } from "../util/time.ts";

/** A refusal is repeated from memory for at most this long, in case something was given back meanwhile. */
const RECHECK_MS = 5000;
/** How long a request waits for another's answer before it asks for itself. */
const QUEUE_MS = 100;
/** A caller with fewer requests than this in one lease's time is not worth a lease. */
const BUSY = 4;
/** A lease is asked for this many times the recent demand. What is left over goes back. */
const HEADROOM = 8;

export interface LimitDecision {
  admitted: boolean;
  rate?: LimitStatus;
  quota?: LimitStatus;
  /** Takes the admission back. Only an unleased one can be. */
  undo?: () => Promise<void>;
}

export interface LimiterStub {
  take(request: LimitRequest): Promise<LimitResult>;
  giveBack(request: LimitRequest): Promise<void>;
}

interface Lease extends UnusedAdmissions {
  expiresAt: number;
}

/**
 * One isolate's side of one counter. It answers from memory where that cannot exceed the limit: it repeats a refusal
 * until there can be room, and spends leased admissions until the lease ends.
 */
export class LimiterClient {
  readonly #terms: LimitRequest;
  readonly #leaseMs: number;
  #last?: { result: LimitResult; at: number };
  #refusedUntil = 0;
  #lease?: Lease;
  #openCalls = 0;
  /** A call that asks for a lease is open. */
  #leasePending = false;
  /** The last lease request was refused, so requests do not queue behind the next. */
  #leaseRefused = false;
  #demand = { since: 0, current: 0, previous: 0 };

  constructor(terms: Pick<LimitRequest, "rate" | "quota">, mayLease: boolean) {
    this.#terms = terms;
    this.#leaseMs = mayLease && terms.rate ? leaseMs(terms.rate, terms.quota) : 0;
  }

  async take(link: LimiterStub, defer: Defer): Promise<LimitDecision> {
    if (this.#leaseMs > 0) this.#countDemand(Date.now());
    const deadline = Date.now() + QUEUE_MS;
    for (;;) {
      const decision = this.#fromMemory();
      if (decision) return decision;
      if (this.#mayCall() || Date.now() >= deadline) break;
      // Polled, because a promise belongs to the request that made it.
      await sleep(1);
    }
    const answer = this.#request(link, defer);
    // The count of open calls must come down even if this client leaves.
    defer(answer);
    return answer;
  }

  #countDemand(now: number): void {
    const { since, current } = this.#demand;
    if (now - since >= this.#leaseMs)
      this.#demand = { since: now, current: 0, previous: now - since < this.#leaseMs * 2 ? current : 0 };
    this.#demand.current++;
  }

  #decision(admitted: boolean, now: number): LimitDecision {
    const spare = this.#lease && now < this.#lease.expiresAt ? this.#lease.count : 0;
    const age = now - (this.#last?.at ?? now);
    const aged = (status: LimitStatus | undefined): LimitStatus | undefined =>
      status && { remaining: status.remaining + spare, resetMs: Math.max(0, status.resetMs - age) };
    return { admitted, rate: aged(this.#last?.result.rate), quota: aged(this.#last?.result.quota) };
  }

  #fromMemory(): LimitDecision | undefined {
    const now = Date.now();
    if (this.#lease && this.#lease.count > 0 && now < this.#lease.expiresAt) {
      this.#lease.count--;
      return this.#decision(true, now);
    }
    return now < this.#refusedUntil ? this.#decision(false, now) : undefined;
  }

  /** No more calls are open at once than could be admitted, and only one while a lease is being renewed. */
  #mayCall(): boolean {
    if (this.#leasePending && !this.#leaseRefused) return false;
    const result = this.#last?.result;
    if (!result || this.#openCalls === 0) return true;
    const remaining = Math.min(
      result.rate?.remaining ?? Number.POSITIVE_INFINITY,
      result.quota?.remaining ?? Number.POSITIVE_INFINITY,
    );
    return this.#openCalls < remaining;
  }

  async #request(link: LimiterStub, defer: Defer): Promise<LimitDecision> {
    const askedAt = Date.now();
    const demand = Math.max(this.#demand.current, this.#demand.previous);
    const lease =
      demand >= BUSY && !this.#leasePending ? { id: crypto.randomUUID(), want: demand * HEADROOM } : undefined;
    const leftover = lease && this.#endLease();
    this.#openCalls++;
    if (lease) this.#leasePending = true;
    try {
      const result = await callWithTimeout(() => link.take({ ...this.#terms, lease, leftover }));
      const now = Date.now();
      this.#last = { result, at: now };
      // Both times run from before the call, so that neither a slow reply nor the object's clock can stretch them.
      const exhausted = [result.rate, result.quota].filter((status) => status?.remaining === 0);
      const wait = Math.max(0, ...exhausted.map((status) => status?.resetMs ?? 0));
      this.#refusedUntil = askedAt + Math.min(wait, RECHECK_MS);
      if (lease) this.#leaseRefused = result.granted <= 1;
      if (lease && result.granted > 1) {
        this.#lease = {
          lease: lease.id,
          stamp: result.stamp,
          count: result.granted - 1,
          expiresAt: askedAt + result.validMs,
        };
        defer(this.#returnWhenOver(this.#lease, link));
      }
      // A lease that arrived meanwhile may have what the object no longer has.
      if (result.granted === 0) return this.#fromMemory() ?? this.#decision(false, now);
      const decision = this.#decision(true, now);
      decision.undo = () => this.#giveBack({ stamp: result.stamp, count: 1 }, link);
      return decision;
    } finally {
      this.#openCalls--;
      if (lease) this.#leasePending = false;
    }
  }

  #endLease(): UnusedAdmissions | undefined {
    const lease = this.#lease;
    this.#lease = undefined;
    return lease && { lease: lease.lease, stamp: lease.stamp, count: lease.count };
  }

  async #returnWhenOver(lease: Lease, link: LimiterStub): Promise<void> {
    await sleep(Math.max(0, lease.expiresAt - Date.now()));
    const leftover = this.#lease === lease ? this.#endLease() : undefined;
    if (leftover) await this.#giveBack(leftover, link);
  }

  async #giveBack(leftover: UnusedAdmissions, link: LimiterStub): Promise<void> {
    await callWithTimeout(() => link.giveBack({ ...this.#terms, leftover }));
    if (leftover.count > 0) this.#refusedUntil = 0;
  }
}
