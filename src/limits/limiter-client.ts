import { askStore, type Defer } from "../storage/calls.ts";
import { type Ask, type Grant, type Leftover, leaseMs } from "../storage/counter.ts";
import type { Standing } from "../storage/sliding-log.ts";
import { sleep } from "../util/time.ts";

/** A refusal is repeated from memory for at most this long, in case something was given back meanwhile. */
const RECHECK_MS = 5000;
/** How long a request waits for another's answer before it asks for itself. */
const QUEUE_MS = 100;
/** A caller with fewer requests than this in one lease's time is not worth a lease. */
const BUSY = 4;
/** A lease is asked for this many times the recent demand. What is left over goes back. */
const HEADROOM = 8;

export interface Decision {
  admitted: boolean;
  rate?: Standing;
  quota?: Standing;
  /** Takes the admission back. Only an unleased one can be. */
  undo?: () => Promise<void>;
}

export interface MeterLink {
  take(ask: Ask): Promise<Grant>;
  giveBack(ask: Ask): Promise<void>;
}

interface Lease extends Leftover {
  expiresAt: number;
}

/**
 * One isolate's side of one counter. It answers from memory where that cannot exceed the limit: it repeats a refusal
 * until there can be room, and spends leased admissions until the lease ends.
 */
export class Gate {
  readonly #terms: Ask;
  readonly #leaseMs: number;
  #last?: { grant: Grant; at: number };
  #closedUntil = 0;
  #lease?: Lease;
  #asking = 0;
  /** One of the open calls asks for a lease. */
  #leasing = false;
  /** The last such call got none, so the next is not worth waiting for. */
  #denied = false;
  #demand = { since: 0, current: 0, previous: 0 };

  constructor(terms: Pick<Ask, "rate" | "quota">, mayLease: boolean) {
    this.#terms = terms;
    this.#leaseMs = mayLease && terms.rate ? leaseMs(terms.rate, terms.quota) : 0;
  }

  async take(link: MeterLink, defer: Defer): Promise<Decision> {
    if (this.#leaseMs > 0) this.#countDemand(Date.now());
    const deadline = Date.now() + QUEUE_MS;
    for (;;) {
      const decision = this.#fromMemory();
      if (decision) return decision;
      if (this.#mayAsk() || Date.now() >= deadline) break;
      // Polled, because a promise belongs to the request that made it.
      await sleep(1);
    }
    const answer = this.#ask(link, defer);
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

  #decision(admitted: boolean, now: number): Decision {
    const spare = this.#lease && now < this.#lease.expiresAt ? this.#lease.count : 0;
    const age = now - (this.#last?.at ?? now);
    const aged = (standing: Standing | undefined): Standing | undefined =>
      standing && { remaining: standing.remaining + spare, resetMs: Math.max(0, standing.resetMs - age) };
    return { admitted, rate: aged(this.#last?.grant.rate), quota: aged(this.#last?.grant.quota) };
  }

  #fromMemory(): Decision | undefined {
    const now = Date.now();
    if (this.#lease && this.#lease.count > 0 && now < this.#lease.expiresAt) {
      this.#lease.count--;
      return this.#decision(true, now);
    }
    return now < this.#closedUntil ? this.#decision(false, now) : undefined;
  }

  /** No more calls are open at once than could be admitted, and only one while a lease is being renewed. */
  #mayAsk(): boolean {
    if (this.#leasing && !this.#denied) return false;
    const grant = this.#last?.grant;
    if (!grant || this.#asking === 0) return true;
    const remaining = Math.min(
      grant.rate?.remaining ?? Number.POSITIVE_INFINITY,
      grant.quota?.remaining ?? Number.POSITIVE_INFINITY,
    );
    return this.#asking < remaining;
  }

  async #ask(link: MeterLink, defer: Defer): Promise<Decision> {
    const askedAt = Date.now();
    const demand = Math.max(this.#demand.current, this.#demand.previous);
    const lease = demand >= BUSY && !this.#leasing ? { id: crypto.randomUUID(), want: demand * HEADROOM } : undefined;
    const leftover = lease && this.#endLease();
    this.#asking++;
    if (lease) this.#leasing = true;
    try {
      const grant = await askStore(() => link.take({ ...this.#terms, lease, leftover }));
      const now = Date.now();
      this.#last = { grant, at: now };
      // Both times run from before the call, so that neither a slow reply nor the object's clock can stretch them.
      const exhausted = [grant.rate, grant.quota].filter((standing) => standing?.remaining === 0);
      const wait = Math.max(0, ...exhausted.map((standing) => standing?.resetMs ?? 0));
      this.#closedUntil = askedAt + Math.min(wait, RECHECK_MS);
      if (lease) this.#denied = grant.granted <= 1;
      if (lease && grant.granted > 1) {
        this.#lease = {
          lease: lease.id,
          stamp: grant.stamp,
          count: grant.granted - 1,
          expiresAt: askedAt + grant.validMs,
        };
        defer(this.#returnWhenOver(this.#lease, link));
      }
      // A lease that arrived meanwhile may have what the object no longer has.
      if (grant.granted === 0) return this.#fromMemory() ?? this.#decision(false, now);
      const decision = this.#decision(true, now);
      decision.undo = () => this.#giveBack({ stamp: grant.stamp, count: 1 }, link);
      return decision;
    } finally {
      this.#asking--;
      if (lease) this.#leasing = false;
    }
  }

  #endLease(): Leftover | undefined {
    const lease = this.#lease;
    this.#lease = undefined;
    return lease && { lease: lease.lease, stamp: lease.stamp, count: lease.count };
  }

  async #returnWhenOver(lease: Lease, link: MeterLink): Promise<void> {
    await sleep(Math.max(0, lease.expiresAt - Date.now()));
    const leftover = this.#lease === lease ? this.#endLease() : undefined;
    if (leftover) await this.#giveBack(leftover, link);
  }

  async #giveBack(leftover: Leftover, link: MeterLink): Promise<void> {
    await askStore(() => link.giveBack({ ...this.#terms, leftover }));
    if (leftover.count > 0) this.#closedUntil = 0;
  }
}
