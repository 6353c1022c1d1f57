import { sortableId } from "../../util/crypto.ts";
import { loadRecord } from "../sync-storage.ts";
import type { Denial } from "./notices.ts";

export const BALANCE = "balance";
export const TOP_UP = "top-up:";
const SWEEP_BATCH = 1000;
/** Longer than every retry of a settlement takes. */
const RECEIPT_MS = 10 * 60_000;

export interface Charge {
  /** Sorts by `forgetAt`, so that old receipts are found without reading the rest. */
  id: string;
  cost: number;
  /** How long a reservation stands unsettled before it is taken for a crash and given back. */
  holdMs: number;
  /** Until when a repeat of this charge must be recognised. */
  forgetAt: number;
}

export type ChargeId = Pick<Charge, "id" | "forgetAt">;

/** Makes the id of a charge whose attempts may go on until `lastAttemptAt`. */
export function newChargeId(lastAttemptAt: number): ChargeId {
  const forgetAt = lastAttemptAt + RECEIPT_MS;
  return { id: sortableId(forgetAt), forgetAt };
}

export interface ReserveResult {
  reserved: boolean;
  credits: number;
  /** Some of what was reserved a moment ago may be given back. */
  provisional?: boolean;
  denied?: Denial;
}

export interface Balance {
  v: 1;
  /** What can be spent. Reserved credits are not in it. */
  credits: number;
}

export interface Hold {
  v: 1;
  cost: number;
  until: number;
}

export interface TopUp {
  v: 1;
  amount: number;
  at: number;
  by?: string;
  call?: string;
  /** Which backup it was restored from. */
  backup?: string;
}

interface Receipt {
  v: 1;
  until: number;
}

function balanceOf(storage: SyncKvStorage): number {
  return loadRecord<Balance>(storage, BALANCE)?.credits ?? 0;
}

/**
 * Deletes the references that a restore has brought ahead of its balance, apart from those that `keep` accepts. Beside
 * any other balance, they would stand for credits that it never had.
 */
export function dropReferences(storage: SyncKvStorage, keep?: (topUp: TopUp) => boolean): void {
  for (const [key, topUp] of [...storage.list<TopUp>({ prefix: TOP_UP })]) if (!keep?.(topUp)) storage.delete(key);
}

function adjust(storage: SyncKvStorage, change: number): number {
  const balance = loadRecord<Balance>(storage, BALANCE);
  if (!balance) dropReferences(storage);
  const credits = (balance?.credits ?? 0) + change;
  storage.put<Balance>(BALANCE, { v: 1, credits });
  return credits;
}

export function release(storage: SyncKvStorage, id: string): void {
  const hold = loadRecord<Hold>(storage, `hold:${id}`);
  if (!hold) return;
  storage.delete(`hold:${id}`);
  adjust(storage, hold.cost);
}

/** Gives back the reservations that nobody settled. Returns when the next one ends. */
function releaseAbandoned(storage: SyncKvStorage, now: number): number {
  let next = Number.POSITIVE_INFINITY;
  for (const [key, { until }] of [...storage.list<Hold>({ prefix: "hold:", limit: SWEEP_BATCH })]) {
    if (until <= now) release(storage, key.slice("hold:".length));
    else next = Math.min(next, until);
  }
  return next;
}

export function balanceAt(storage: SyncKvStorage, now: number): number {
  releaseAbandoned(storage, now);
  return balanceOf(storage);
}

export interface CreditChange {
  amount: number;
  reference?: string;
  /** The request that makes it, which may ask again if the answer is lost. */
  by?: string;
  /** What the client named its call, which stays the same when it tries again. */
  call?: string;
}

export interface ChangedCredits {
  credits: number;
  outcome: "applied" | "repeated" | "too_large" | "too_low";
  /** The account had never had a balance. */
  isFirst?: boolean;
  /** It is repeated by the call that made it. */
  isRetry?: boolean;
}

function repeatOf(earlier: TopUp, { amount, by, call }: CreditChange): Omit<ChangedCredits, "credits"> {
  if (by !== undefined && earlier.by === by) return { outcome: "applied" };
  return { outcome: "repeated", isRetry: call !== undefined && earlier.call === call && earlier.amount === amount };
}

/** Adds credits or takes them away, once for each reference. Reserved credits cannot be taken. */
export function changeCredits(
  storage: SyncKvStorage,
  change: CreditChange,
  now: number,
): ChangedCredits & { isNew?: true } {
  const { amount, reference, by, call } = change;
  const credits = balanceAt(storage, now);
  const isFirst = storage.get(BALANCE) === undefined;
  const earlier = reference === undefined || isFirst ? undefined : storage.get<TopUp>(TOP_UP + reference);
  if (earlier) return { credits, ...repeatOf(earlier, change) };
  // Half the safe range, which leaves room for reservations that come back.
  if (amount > 0 && credits + amount > Number.MAX_SAFE_INTEGER / 2) return { credits, outcome: "too_large" };
  if (credits + amount < 0) return { credits, outcome: "too_low" };
  const balance = adjust(storage, amount);
  if (reference !== undefined) storage.put<TopUp>(TOP_UP + reference, { v: 1, amount, at: now, by, call });
  return { credits: balance, outcome: "applied", isFirst, isNew: true };
}

/** The same for the first release's Workers. Returns the new balance, or `undefined` if it would be too large. */
export function topUp(
  storage: SyncKvStorage,
  amount: number,
  reference: string | undefined,
  now: number,
): number | undefined {
  const { credits, outcome } = changeCredits(storage, { amount, reference }, now);
  return outcome === "too_large" ? undefined : credits;
}

/** Sets the cost aside. Repeating it, or reserving a charge that is paid already, takes nothing more. */
export function reserve(storage: SyncKvStorage, { id, cost, holdMs }: Charge, now: number): ReserveResult {
  if (storage.get(`paid:${id}`)) return { reserved: true, credits: balanceOf(storage) };
  release(storage, id);
  const credits = balanceOf(storage) >= cost ? balanceOf(storage) : balanceAt(storage, now);
  if (credits < cost) return { reserved: false, credits };
  storage.put<Hold>(`hold:${id}`, { v: 1, cost, until: now + holdMs });
  return { reserved: true, credits: adjust(storage, -cost) };
}

/**
 * Makes a charge final, once, and gives back what was reserved beyond its cost. If the reservation was given back
 * meanwhile, it takes what it can of the cost.
 */
export function commit(storage: SyncKvStorage, { id, cost, forgetAt }: Charge): void {
  if (storage.get(`paid:${id}`)) return;
  const hold = loadRecord<Hold>(storage, `hold:${id}`);
  if (hold) storage.delete(`hold:${id}`);
  const change = hold ? Math.max(0, hold.cost - cost) : -Math.min(cost, balanceOf(storage));
  if (change !== 0) adjust(storage, change);
  storage.put<Receipt>(`paid:${id}`, { v: 1, until: forgetAt });
}

/** Deletes old receipts, and never a balance or a top-up. Returns when there will be more to do. */
export function sweepLedger(storage: SyncKvStorage, now: number): number {
  const old: string[] = [];
  let next = Number.POSITIVE_INFINITY;
  for (const [key, { until }] of storage.list<Receipt>({ prefix: "paid:" })) {
    if (until > now || old.length >= SWEEP_BATCH * 10) {
      next = until;
      break;
    }
    old.push(key);
  }
  for (const key of old) storage.delete(key);
  return Math.min(next, releaseAbandoned(storage, now));
}
