import { DurableObject } from "cloudflare:workers";
import { withWriteCache } from "../sync-storage.ts";
import { giveBack, sweepCounters, take, usageAt } from "./counter.ts";
import { lock, sweepLock, unlock } from "./edit-lock.ts";
import type { ChangedCredits, CreditChange, ReserveResult } from "./ledger.ts";
import { balanceAt, type Charge, changeCredits, commit, release, reserve, sweepLedger, topUp } from "./ledger.ts";
import { type LimitRequest, type LimitResult, limitsOf } from "./limit-protocol.ts";
import type { CallerRevisions, Denial, Notice, Notices } from "./notices.ts";
import { addNotice, denialOf, loadNotices, sweepNotices } from "./notices.ts";
import type { Holdings, RestoredHoldings, SavedTopUp, Snapshot } from "./snapshot.ts";
import { restoreHoldings, restoreTopUps, snapshot } from "./snapshot.ts";

/** Alarms are billed, so a busy object is not swept more often than this. */
const SWEEP_PAUSE_MS = 5000;
/** How long it takes at most, short of a fault, for what was taken provisionally to be given back. */
const PROVISIONAL_MS = 1500;
const REMEMBERED_RECORDS = 256;

export interface AccountUsage {
  credits: number;
  /** Of this month's quota. */
  used: number;
  resetsAt: number;
  denied?: Denial;
}

/**
 * The Durable Object behind rate limits, quotas and credits: one for each account, key or address, and one for
 * each route with a limit for all. Export it from the Worker and bind it as `LIMITER`. Its methods are the gateway's
 * own business.
 */
export class Limiter extends DurableObject<object> {
  // Every method reads and writes without awaiting anything, which makes it atomic.
  readonly #storage: SyncKvStorage = withWriteCache(this.ctx.storage.kv, REMEMBERED_RECORDS);
  #alarmAt = Number.POSITIVE_INFINITY;

  #notices?: Notices;
  #provisionalUntil = 0;
  #provisionalChargeUntil = 0;

  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env);
    ctx.blockConcurrencyWhile(async () => {
      this.#alarmAt = (await ctx.storage.getAlarm()) ?? Number.POSITIVE_INFINITY;
    });
  }

  #sweepBy(time: number): void {
    if (time >= this.#alarmAt) return;
    this.#alarmAt = time;
    this.ctx.storage.setAlarm(time);
  }

  #denial(caller: CallerRevisions | undefined, now: number): Denial | undefined {
    if (!caller) return undefined;
    this.#notices ??= loadNotices(this.#storage);
    return denialOf(this.#notices, caller, now);
  }

  take(asked: LimitRequest): LimitResult {
    const now = Date.now();
    const denied = this.#denial(asked.caller, now);
    if (denied) {
      if (asked.leftover || asked.reports) giveBack(this.#storage, asked, now);
      return { granted: 0, stamp: now, validMs: 0, denied };
    }
    const [plan, terms] = asked.plans?.find(([name]) => name === this.#notices?.account?.plan) ?? [];
    const request: LimitRequest = terms ?? asked;
    const result = take(this.#storage, request, now);
    if (plan !== undefined) result.plan = plan;
    if (result.granted > 0) {
      const windows = limitsOf(request).map(({ window }) => window);
      this.#sweepBy(windows.length > 0 ? result.stamp + Math.max(...windows) : now + (result.quota?.resetMs ?? 0));
      if (asked.provisional) this.#provisionalUntil = now + PROVISIONAL_MS;
      if (asked.charge) result.reserved = this.reserve(asked.charge).reserved;
      if (result.reserved && asked.provisionalCharge) this.#provisionalChargeUntil = now + PROVISIONAL_MS;
    }
    if (now < this.#provisionalUntil) result.provisional = true;
    return result;
  }

  notify(notice: Notice): void {
    const now = Date.now();
    addNotice(this.#storage, notice, now);
    this.#notices = undefined;
    this.#sweepBy(sweepNotices(this.#storage, now));
  }

  giveBack(request: LimitRequest): void {
    giveBack(this.#storage, request, Date.now());
  }

  usage(caller?: CallerRevisions): AccountUsage {
    const now = Date.now();
    const { used, month } = usageAt(this.#storage, now);
    return { credits: balanceAt(this.#storage, now), used, resetsAt: month, denied: this.#denial(caller, now) };
  }

  topUp(amount: number, reference: string | undefined): number | undefined {
    return topUp(this.#storage, amount, reference, Date.now());
  }

  changeCredits(change: CreditChange): ChangedCredits {
    return changeCredits(this.#storage, change, Date.now());
  }

  snapshot(after?: string): Snapshot {
    return snapshot(this.#storage, after, Date.now());
  }

  restoreTopUps(topUps: SavedTopUp[]): void {
    restoreTopUps(this.#storage, topUps);
  }

  restoreHoldings(holdings: Holdings, isDryRun: boolean): RestoredHoldings {
    const outcome = restoreHoldings(this.#storage, holdings, isDryRun, Date.now());
    if (holdings.usage && outcome.usage === "restored" && !isDryRun) this.#sweepBy(holdings.usage.month);
    return outcome;
  }

  reserve(charge: Charge, caller?: CallerRevisions): ReserveResult {
    const now = Date.now();
    const denied = this.#denial(caller, now);
    if (denied) return { reserved: false, credits: 0, denied };
    const result = reserve(this.#storage, charge, now);
    if (result.reserved) this.#sweepBy(now + charge.holdMs);
    return { ...result, provisional: now < this.#provisionalChargeUntil };
  }

  settle(charge: Charge, succeeded: boolean): void {
    if (succeeded) {
      commit(this.#storage, charge);
      this.#sweepBy(charge.forgetAt);
    } else release(this.#storage, charge.id);
  }

  lock(holder: string): { locked: boolean; latest?: string } {
    const now = Date.now();
    const result = lock(this.#storage, holder, now);
    this.#sweepBy(sweepLock(this.#storage, now));
    return result;
  }

  unlock(holder: string, written: string | undefined): void {
    unlock(this.#storage, holder, written);
  }

  override async alarm(): Promise<void> {
    const now = Date.now();
    this.#alarmAt = Number.POSITIVE_INFINITY;
    this.#notices = undefined;
    let next = Number.POSITIVE_INFINITY;
    for (const sweep of [sweepCounters, sweepLedger, sweepLock, sweepNotices])
      next = Math.min(next, sweep(this.#storage, now));
    this.#sweepBy(next <= now ? now : Math.max(next, now + SWEEP_PAUSE_MS));
    // Even an empty database is billed until it is deleted whole.
    if ([...this.#storage.list({ limit: 1 })].length === 0) await this.ctx.storage.deleteAll();
  }
}
