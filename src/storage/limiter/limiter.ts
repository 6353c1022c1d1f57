import { DurableObject } from "cloudflare:workers";
import type { KvWrite, Stores } from "../kv-write.ts";
import { withWriteCache } from "../sync-storage.ts";
import { giveBack, sweepCounters, take, usageAt } from "./counter.ts";
import {
  adoptWrite,
  type Commit,
  commitEdit,
  type Finished,
  finishCommit,
  type Lock,
  lock,
  sweepLock,
  unlock,
} from "./edit-lock.ts";
import type { ChangedCredits, CreditChange, ReserveResult } from "./ledger.ts";
import { balanceAt, type Charge, changeCredits, commit, release, reserve, sweepLedger, topUp } from "./ledger.ts";
import { type LimitRequest, type LimitResult, limitsOf } from "./limit-protocol.ts";
import type { CallerRevisions, Denial, Notice, Notices } from "./notices.ts";
import { addNotice, denialOf, loadNotices, sweepNotices } from "./notices.ts";
import { type AuditEntry, addToOutbox, drainOutbox, hasEntries, logEntry, withFields } from "./outbox.ts";
import { SLOT_MS, SlotTable } from "./slot-table.ts";
import type { RestoredHoldings, SavedHoldings, SavedTopUp, Snapshot } from "./snapshot.ts";
import { restoredParts, restoreHoldings, restoreTopUps, snapshot } from "./snapshot.ts";

/** Alarms are billed, so a busy object is not swept more often than this. */
const SWEEP_PAUSE_MS = 5000;
/** How long it takes at most, short of a fault, for what was taken provisionally to be given back. */
const PROVISIONAL_MS = 1500;
const REMEMBERED_RECORDS = 256;

/** An earlier release's object ignores an audit entry, and so leaves this out. */
export interface Logged {
  isLogged?: boolean;
}

export interface AccountUsage {
  credits: number;
  /** Of this month's quota. */
  used: number;
  resetsAt: number;
  denied?: Denial;
}

/**
 * The Durable Object behind rate limits, quotas, slots and credits: one for each account, key or address, and one for
 * each route with a limit for all. Export it from the Worker and bind it as `LIMITER`. Its methods are the gateway's
 * own business.
 */
export class Limiter extends DurableObject<object> {
  // Every method but the alarm reads and writes without awaiting anything, which makes it atomic.
  readonly #storage: SyncKvStorage = withWriteCache(this.ctx.storage.kv, REMEMBERED_RECORDS);
  /** The Worker's own, with which an object finishes what a request could not. */
  readonly #stores: Stores & { GATEWAY_DB?: D1Database };
  #alarmAt = Number.POSITIVE_INFINITY;

  #notices?: Notices;
  #slotTable?: SlotTable;
  #provisionalUntil = 0;
  #provisionalChargeUntil = 0;

  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env);
    this.#stores = env;
    ctx.blockConcurrencyWhile(async () => {
      this.#alarmAt = (await ctx.storage.getAlarm()) ?? Number.POSITIVE_INFINITY;
      // After a rollback, an earlier release's alarm has left them with none.
      const isIdle = this.#alarmAt === Number.POSITIVE_INFINITY;
      if (isIdle && this.#stores.GATEWAY_DB && hasEntries(this.#storage)) this.#sweepBy(Date.now());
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

  get #slots(): SlotTable {
    this.#slotTable ??= new SlotTable(this.ctx.storage.kv);
    return this.#slotTable;
  }

  #holdSlot(id: string, pool: string, now: number): boolean {
    const isHeld = this.#slots.hold(id, pool, now);
    if (isHeld) this.#sweepBy(now + SLOT_MS);
    return isHeld;
  }

  /** Takes an admission and its slot together, or neither. */
  #admit(request: LimitRequest, slotId: string | undefined, now: number): LimitResult {
    const { concurrency } = request;
    if (!concurrency || slotId === undefined) return take(this.#storage, request, now);
    const isFull = !this.#slots.hasRoom(slotId, concurrency, now);
    const result = take(this.#storage, request, now, isFull);
    if (isFull) result.slot = "full";
    else if (result.granted > 0 && this.#holdSlot(slotId, concurrency.pool, now)) result.slot = "held";
    return result;
  }

  take(asked: LimitRequest): LimitResult {
    const now = Date.now();
    for (const id of asked.endedSlots ?? []) this.#slots.release(id);
    const denied = this.#denial(asked.caller, now);
    if (denied) {
      if (asked.leftover || asked.reports) giveBack(this.#storage, asked, now);
      return { granted: 0, stamp: now, validMs: 0, denied };
    }
    const [plan, terms] = asked.plans?.find(([name]) => name === this.#notices?.account?.plan) ?? [];
    const request: LimitRequest = terms ?? asked;
    const result = this.#admit(request, asked.slotId, now);
    if (plan !== undefined) result.plan = plan;
    if (result.granted > 0) {
      const windows = limitsOf(request).map(({ window }) => window);
      if (windows.length > 0) this.#sweepBy(result.stamp + Math.max(...windows));
      else if (result.quota) this.#sweepBy(now + result.quota.resetMs);
      if (asked.provisional) this.#provisionalUntil = now + PROVISIONAL_MS;
      if (asked.charge) result.reserved = this.reserve(asked.charge).reserved;
      if (result.reserved && asked.provisionalCharge) this.#provisionalChargeUntil = now + PROVISIONAL_MS;
    }
    if (now < this.#provisionalUntil) result.provisional = true;
    return result;
  }

  /** Its request is under way, so a slot that has expired or was never taken is held too, even past the limit. */
  renewSlot(id: string, pool: string): void {
    this.#holdSlot(id, pool, Date.now());
  }

  releaseSlot(id: string): void {
    this.#slots.release(id);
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

  #keep(entry: AuditEntry): void {
    addToOutbox(this.#storage, entry);
    this.#sweepBy(Date.now());
  }

  /** For a change that this object has made. */
  #record(entry: AuditEntry): void {
    logEntry(entry);
    if (entry.isJournaled) this.#keep(entry);
  }

  /** Keeps the audit entry of a change that was made elsewhere, until the journal has it. */
  keepEntry(entry: AuditEntry): void {
    this.#keep(entry);
  }

  changeCredits(change: CreditChange, entry?: AuditEntry): ChangedCredits & Logged {
    const { isNew, ...result } = changeCredits(this.#storage, change, Date.now());
    if (entry && isNew) this.#record(withFields(entry, { credits: result.credits }));
    return { ...result, isLogged: true };
  }

  snapshot(after?: string): Snapshot {
    return snapshot(this.#storage, after, Date.now());
  }

  restoreTopUps(topUps: SavedTopUp[], backup?: string): void {
    restoreTopUps(this.#storage, topUps, backup);
  }

  restoreHoldings(holdings: SavedHoldings, isDryRun: boolean, entry?: AuditEntry): RestoredHoldings & Logged {
    const outcome = restoreHoldings(this.#storage, holdings, isDryRun, Date.now());
    if (isDryRun) return outcome;
    if (holdings.usage && outcome.usage === "restored") this.#sweepBy(holdings.usage.month);
    const changed = restoredParts(outcome);
    if (entry && changed.length > 0) this.#record(withFields(entry, { changed }));
    return { ...outcome, isLogged: true };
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

  lock(holder: string): Lock {
    const now = Date.now();
    const result = lock(this.#storage, holder, now);
    this.#sweepBy(sweepLock(this.#storage, now));
    return result;
  }

  /** Says whether the holder still had the lock, and so the change is made. */
  commitEdit(holder: string, commit: Commit): boolean {
    const now = Date.now();
    const outcome = commitEdit(this.#storage, holder, commit, now);
    if (outcome === "committed" && commit.entry) this.#record(commit.entry);
    this.#sweepBy(sweepLock(this.#storage, now));
    return outcome !== "lock_lost";
  }

  adoptWrite(write: KvWrite): void {
    const now = Date.now();
    adoptWrite(this.#storage, write, now);
    this.#sweepBy(sweepLock(this.#storage, now));
  }

  unlock(holder: string, written: string | undefined, finished?: Finished): void {
    unlock(this.#storage, holder, written, finished);
    this.#sweepBy(sweepLock(this.#storage, Date.now()));
  }

  override async alarm(): Promise<void> {
    this.#alarmAt = Number.POSITIVE_INFINITY;
    await finishCommit(this.#storage, this.#stores);
    let next = await drainOutbox(this.#storage, this.#stores.GATEWAY_DB);
    const now = Date.now();
    this.#notices = undefined;
    for (const sweep of [sweepCounters, sweepLedger, sweepLock, sweepNotices])
      next = Math.min(next, sweep(this.#storage, now));
    next = Math.min(next, this.#slots.sweep(now));
    this.#sweepBy(next <= now ? now : Math.max(next, now + SWEEP_PAUSE_MS));
    // Even an empty database is billed until it is deleted whole.
    if ([...this.#storage.list({ limit: 1 })].length === 0) await this.ctx.storage.deleteAll();
  }
}
