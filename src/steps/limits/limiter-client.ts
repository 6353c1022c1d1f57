import { callWithTimeout, type Defer, STORE_TIMEOUT_MS } from "../../storage/calls.ts";
import { leaseMs } from "../../storage/limiter/lease-log.ts";
import type {
  CounterLimit,
  CounterStatus,
  LimitRequest,
  LimitResult,
  LimitTerms,
} from "../../storage/limiter/limit-protocol.ts";
import { limitsOf } from "../../storage/limiter/limit-protocol.ts";
import type { Denial } from "../../storage/limiter/notices.ts";
import type { LimitStatus } from "../../storage/limiter/sliding-log.ts";
import { pollUntil, sleep } from "../../util/time.ts";
import { type HeldLease, Leases, type Settle } from "./leases.ts";

/** A refusal is repeated from memory for at most this long, in case something was given back meanwhile. */
const RECHECK_MS = 5000;
/** The same, while the object says that something may be. */
const PROVISIONAL_RECHECK_MS = 50;
/** How long a request waits for another's answer before it asks for itself. */
const QUEUE_MS = 100;
const RENEWAL_PAUSE_MS = 500;

export interface LimitDecision {
  admitted: boolean;
  /** In the order of the terms' limits. */
  rates: CounterStatus[];
  quota?: LimitStatus;
  /** The refusal may rest on admissions that are about to be given back. */
  provisional?: boolean;
  denied?: Denial;
  /** Every slot under `concurrency` is taken. */
  isFull?: boolean;
  /** For a provisional admission: keeps it or gives it back. */
  settle?(keep: boolean): Promise<void> | undefined;
}

export interface LimiterStub {
  take(request: LimitRequest): Promise<LimitResult>;
  giveBack(request: LimitRequest): Promise<void>;
  defer: Defer;
}

/**
 * One isolate's side of one caller's counters in one object. It answers from memory where that cannot exceed a limit:
 * it repeats a refusal until there can be room, and spends leased admissions until the lease ends.
 */
export class LimiterClient {
  readonly #terms: LimitTerms;
  readonly #limits: CounterLimit[];
  readonly #leases?: Leases;
  #last?: { rates: CounterStatus[]; quota?: LimitStatus; at: number };
  #refusal = { until: 0, provisional: false };
  #openCalls = 0;
  /** Provisional admissions that are neither kept nor given back yet. */
  #unsettled = 0;
  /** A call that asks for a lease is open. */
  #leasePending = false;
  /** The last lease request was refused, so requests do not queue behind the next. */
  #leaseRefused = false;
  #renewAfter = 0;

  constructor(terms: LimitTerms) {
    this.#terms = terms;
    this.#limits = limitsOf(terms);
    const durationMs = leaseMs(terms);
    const hasSlack = this.#limits.some(({ slack }) => slack);
    // A slot takes a call for each request, which leaves a lease nothing to save.
    if (durationMs > 0 && !terms.concurrency) this.#leases = new Leases(durationMs, hasSlack);
  }

  /** The counters as they were last heard of. */
  status(admitted: boolean, now: number): LimitDecision {
    const spare = this.#leases?.spare(now) ?? 0;
    const age = now - (this.#last?.at ?? now);
    const aged = ({ remaining, resetMs, exceeded }: CounterStatus): CounterStatus => ({
      remaining: remaining + spare,
      resetMs: Math.max(0, resetMs - age),
      exceeded,
    });
    const quota = this.#last?.quota;
    return { admitted, rates: this.#last?.rates.map(aged) ?? [], quota: quota && aged(quota) };
  }

  /** The refusal that a request would get from memory, if any. */
  refusal(now: number): LimitDecision | undefined {
    if (now >= this.#refusal.until || this.#leases?.usable(now)) return undefined;
    return { ...this.status(false, now), provisional: this.#refusal.provisional };
  }

  /** With `provisional`, an admission has `settle`, which must be called. */
  take(stub: LimiterStub, provisional = false): LimitDecision | Promise<LimitDecision> {
    const now = Date.now();
    this.#leases?.countRequest(now);
    return this.#fromMemory(stub, provisional, now) ?? this.#takeInTurn(stub, provisional);
  }

  /**
   * Asks again after a provisional refusal, once what was only borrowed has had time to come back. With
   * `isFinal`, a second refusal is no longer taken for provisional.
   */
  async retake(stub: LimiterStub, pauseMs: number, isFinal: boolean): Promise<LimitDecision> {
    await sleep(pauseMs);
    await pollUntil(() => this.#unsettled === 0, QUEUE_MS * 2);
    const decision = this.#spend(stub, true, Date.now()) ?? (await this.#request(stub, true));
    if (!decision.admitted && isFinal) this.#refusal.provisional = false;
    return decision;
  }

  /** Takes up the result of a call on the same terms that was made without this client. */
  adopt(result: LimitResult, askedAt: number, stub: LimiterStub, provisional: boolean): LimitDecision {
    this.#remember(result, askedAt);
    if (result.granted > 0) return this.#admission(result, stub, provisional);
    return this.#refusalIn(result, Date.now());
  }

  /** Waits while as many calls are open as could be admitted, or while a lease is on its way. */
  async waitTurn(): Promise<void> {
    const isTurn = (now: number): boolean =>
      this.#mayCall() || now < this.#refusal.until || this.#leases?.usable(now) !== undefined;
    // Polled, because a promise belongs to the request that made it.
    await pollUntil(() => isTurn(Date.now()), QUEUE_MS, 1);
  }

  #mayCall(): boolean {
    if (this.#leasePending && !this.#leaseRefused) return false;
    if (!this.#last || this.#openCalls === 0) return true;
    return this.#enforced().every(({ remaining }) => this.#openCalls < remaining);
  }

  #enforced(): LimitStatus[] {
    const enforced = this.#last?.rates.filter((_, index) => !this.#limits[index]?.observe) ?? [];
    if (this.#last?.quota) enforced.push(this.#last.quota);
    return enforced;
  }

  #fromMemory(stub: LimiterStub, provisional: boolean, now: number): LimitDecision | undefined {
    return this.#spend(stub, provisional, now) ?? this.refusal(now);
  }

  async #takeInTurn(stub: LimiterStub, provisional: boolean): Promise<LimitDecision> {
    const deadline = Date.now() + QUEUE_MS;
    while (!this.#mayCall() && Date.now() < deadline) {
      await sleep(1);
      const decision = this.#fromMemory(stub, provisional, Date.now());
      if (decision) return decision;
    }
    const answer = this.#request(stub, provisional);
    // The count of open calls must come down even if this client leaves.
    stub.defer(answer);
    return answer;
  }

  #spend(stub: LimiterStub, provisional: boolean, now: number): LimitDecision | undefined {
    const lease = this.#leases?.usable(now);
    if (!lease || !this.#leases) return undefined;
    const decision = this.#leasedAdmission(this.#leases.take(lease, now), provisional, now);
    if (!this.#leasePending && now >= this.#renewAfter && this.#leases.isRunningOut(now)) stub.defer(this.#renew(stub));
    return decision;
  }

  #leasedAdmission(settle: Settle, provisional: boolean, now: number): LimitDecision {
    const decision = this.status(true, now);
    if (provisional) decision.settle = settle;
    else settle(true);
    return decision;
  }

  async #renew(stub: LimiterStub): Promise<void> {
    const lease = this.#leases?.next(true);
    this.#renewAfter = Date.now() + RENEWAL_PAUSE_MS;
    if (!lease) return;
    const { result } = await this.#call(stub, { lease });
    if (result.validMs !== 0) this.#renewAfter = 0;
  }

  async #request(stub: LimiterStub, provisional: boolean): Promise<LimitDecision> {
    const lease = this.#leasePending ? undefined : this.#leases?.next(false);
    const { result, first } = await this.#call(stub, provisional ? { lease, provisional } : { lease });
    const now = Date.now();
    if (result.denied) return { admitted: false, rates: [], denied: result.denied };
    if (first) return this.#leasedAdmission(first, provisional, now);
    if (result.granted > 0) return this.#admission(result, stub, provisional);
    // A lease that arrived meanwhile may have what the object no longer has.
    return this.#spend(stub, provisional, now) ?? this.#refusalIn(result, now);
  }

  #refusalIn({ provisional, slot }: LimitResult, now: number): LimitDecision {
    return { ...this.status(false, now), provisional, isFull: slot === "full" };
  }

  /** Asks the object. Where it grants a lease that a request is waiting for, `first` is that request's admission. */
  async #call(stub: LimiterStub, request: LimitRequest): Promise<{ result: LimitResult; first?: Settle }> {
    const { lease } = request;
    const askedAt = Date.now();
    const returns = lease && this.#leases?.returns(askedAt);
    this.#openCalls++;
    if (lease) this.#leasePending = true;
    try {
      const result = await callWithTimeout(() => stub.take({ ...this.#terms, ...request, ...returns }));
      if (result.denied) this.#leases?.expire();
      else this.#remember(result, askedAt);
      if (lease) this.#leaseRefused = result.validMs === 0;
      if (!lease || !this.#leases || result.validMs === 0) return { result };
      const held = this.#leases.add(lease.id, result, askedAt);
      stub.defer(this.#returnWhenOver(held, stub));
      // The first is taken here, before any other request can spend the whole lease.
      return { result, first: lease.ahead ? undefined : this.#leases.take(held, askedAt) };
    } finally {
      this.#openCalls--;
      if (lease) this.#leasePending = false;
    }
  }

  #remember(result: LimitResult, askedAt: number): void {
    const rates = result.rate ? [result.rate, ...(result.more ?? [])] : (result.more ?? []);
    this.#last = { rates, quota: result.quota, at: Date.now() };
    const wait = Math.max(0, ...this.#enforced().map(({ remaining, resetMs }) => (remaining === 0 ? resetMs : 0)));
    const provisional = result.provisional === true;
    // It runs from before the call, so that neither a slow reply nor the object's clock can stretch it.
    const recheckAt = provisional ? Date.now() + PROVISIONAL_RECHECK_MS : askedAt + RECHECK_MS;
    this.#refusal = { until: Math.min(askedAt + wait, recheckAt), provisional };
  }

  #admission(result: LimitResult, stub: LimiterStub, provisional: boolean): LimitDecision {
    const decision = this.status(true, Date.now());
    if (!provisional) return decision;
    this.#unsettled++;
    decision.settle = (keep) => {
      if (!keep) return this.#giveBack(stub, undoOf(this.#terms, result)).finally(() => this.#unsettled--);
      this.#unsettled--;
      return undefined;
    };
    return decision;
  }

  async #returnWhenOver(lease: HeldLease, stub: LimiterStub): Promise<void> {
    await sleep(Math.max(0, lease.expiresAt - Date.now()));
    await pollUntil(() => lease.pending === 0, STORE_TIMEOUT_MS * 2, 10);
    if (!this.#leases?.holds(lease)) return;
    const returns = this.#leases.returns(Date.now(), lease);
    await this.#giveBack(stub, { ...this.#terms, ...returns }, lease.spare > 0);
  }

  async #giveBack(stub: LimiterStub, request: LimitRequest, makesRoom = true): Promise<void> {
    await callWithTimeout(() => stub.giveBack(request));
    if (!makesRoom) return;
    this.#refusal.until = 0;
    if (request.leftover?.lease || request.reports || !this.#last) return;
    // What was heard last counted the single admission that has now come back.
    for (const status of this.#last.rates) status.remaining++;
    if (this.#last.quota) this.#last.quota.remaining++;
  }
}

/** The call that gives back a single admission. An observed limit that had no room did not count it. */
export function undoOf({ rate, more, quota }: LimitTerms, result: LimitResult): LimitRequest {
  const counted = more?.filter((_, index) => !result.more?.[index]?.exceeded);
  return { rate, more: counted, quota, leftover: { stamp: result.stamp, at: result.at, count: 1 } };
}
