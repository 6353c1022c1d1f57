import { DurableObject } from "cloudflare:workers";
import { giveBack, type LimitRequest, type LimitResult, sweepCounters, take, usageAt } from "./counter.ts";
import { lock, sweepLock, unlock } from "./edit-lock.ts";
import { balanceAt, type Charge, commit, release, reserve, sweepLedger, topUp } from "./ledger.ts";
import type { SyncStorage } from "./sync-storage.ts";
import { withWriteCache } from "./sync-storage.ts";

/** Alarms are billed, so a busy object is not swept more often than this. */
const SWEEP_PAUSE_MS = 5000;
const REMEMBERED_RECORDS = 256;

/**
 * The Durable Object behind rate limits, quotas and credits: one for each account, key or address. Export it from the
 * Worker and bind it as `LIMITER`. Its methods are the gateway's own business.
 */
export class Limiter extends DurableObject<object> {
  // Every method reads and writes without awaiting anything, which makes it atomic.
  readonly #storage: SyncStorage = withWriteCache(this.ctx.storage.kv, REMEMBERED_RECORDS);
  #alarmAt = Number.POSITIVE_INFINITY;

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

  take(request: LimitRequest): LimitResult {
    const now = Date.now();
    const result = take(this.#storage, request, now);
    if (result.granted > 0)
      this.#sweepBy(request.rate ? result.stamp + request.rate.window : now + (result.quota?.resetMs ?? 0));
    return result;
  }

  giveBack(request: LimitRequest): void {
    giveBack(this.#storage, request, Date.now());
  }

  usage(): { credits: number; used: number; resetsAt: number } {
    const now = Date.now();
    const { used, month } = usageAt(this.#storage, now);
    return { credits: balanceAt(this.#storage, now), used, resetsAt: month };
  }

  topUp(amount: number, reference: string | undefined): number | undefined {
    return topUp(this.#storage, amount, reference, Date.now());
  }

  reserve(charge: Charge): { reserved: boolean; credits: number } {
    const now = Date.now();
    const result = reserve(this.#storage, charge, now);
    if (result.reserved) this.#sweepBy(now + charge.holdMs);
    return result;
  }

  settle(charge: Charge, succeeded: boolean): void {
    if (!succeeded) release(this.#storage, charge.id);
    else {
      commit(this.#storage, charge);
      this.#sweepBy(charge.forgetAt);
    }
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
    const next = Math.min(...[sweepCounters, sweepLedger, sweepLock].map((sweep) => sweep(this.#storage, now)));
    this.#sweepBy(next <= now ? now : Math.max(next, now + SWEEP_PAUSE_MS));
    // Even an empty database is billed until it is deleted whole.
    if ([...this.#storage.list({ limit: 1 })].length === 0) await this.ctx.storage.deleteAll();
  }
}
