import type { Shelf } from "./sync-storage.ts";
import { load } from "./sync-storage.ts";

const BALANCE = "balance";
const SWEEP_BATCH = 1000;

export interface Charge {
  /** Sorts by `forgetAt`, so that old receipts are found without reading the rest. */
  id: string;
  cost: number;
  /** How long a reservation stands unsettled before it is taken for a crash and given back. */
  holdMs: number;
  /** Until when a repeat of this charge must be recognised. */
  forgetAt: number;
}

interface Balance {
  v: 1;
  /** What can be spent. Reserved credits are not in it. */
  credits: number;
}

interface Hold {
  v: 1;
  cost: number;
  until: number;
}

interface Receipt {
  v: 1;
  until: number;
}

function balanceOf(shelf: Shelf): number {
  return load<Balance>(shelf, BALANCE)?.credits ?? 0;
}

function adjust(shelf: Shelf, change: number): number {
  const credits = balanceOf(shelf) + change;
  shelf.put<Balance>(BALANCE, { v: 1, credits });
  return credits;
}

export function release(shelf: Shelf, id: string): void {
  const hold = load<Hold>(shelf, `hold:${id}`);
  if (!hold) return;
  shelf.delete(`hold:${id}`);
  adjust(shelf, hold.cost);
}

/** Gives back the reservations that nobody settled. Returns when the next one ends. */
function releaseAbandoned(shelf: Shelf, now: number): number {
  let next = Number.POSITIVE_INFINITY;
  for (const [key, { until }] of [...shelf.list<Hold>({ prefix: "hold:", limit: SWEEP_BATCH })]) {
    if (until <= now) release(shelf, key.slice("hold:".length));
    else next = Math.min(next, until);
  }
  return next;
}

export function balanceAt(shelf: Shelf, now: number): number {
  releaseAbandoned(shelf, now);
  return balanceOf(shelf);
}

/** Returns the new balance, or `undefined` if it would be too large to count exactly. */
export function topUp(shelf: Shelf, amount: number, reference: string | undefined, now: number): number | undefined {
  const balance = balanceAt(shelf, now);
  if (reference !== undefined && shelf.get(`top-up:${reference}`)) return balance;
  // Half the safe range, which leaves room for reservations that come back.
  if (balance + amount > Number.MAX_SAFE_INTEGER / 2) return undefined;
  if (reference !== undefined) shelf.put(`top-up:${reference}`, { v: 1, amount, at: now });
  return adjust(shelf, amount);
}

/** Sets the cost aside. Repeating it, or reserving a charge that is paid already, takes nothing more. */
export function reserve(
  shelf: Shelf,
  { id, cost, holdMs }: Charge,
  now: number,
): { reserved: boolean; credits: number } {
  if (shelf.get(`paid:${id}`)) return { reserved: true, credits: balanceOf(shelf) };
  release(shelf, id);
  const credits = balanceOf(shelf) >= cost ? balanceOf(shelf) : balanceAt(shelf, now);
  if (credits < cost) return { reserved: false, credits };
  shelf.put<Hold>(`hold:${id}`, { v: 1, cost, until: now + holdMs });
  return { reserved: true, credits: adjust(shelf, -cost) };
}

/** Makes a charge final, once. If its reservation was given back meanwhile, it takes what it can of the cost. */
export function commit(shelf: Shelf, { id, cost, forgetAt }: Charge): void {
  if (shelf.get(`paid:${id}`)) return;
  if (!shelf.delete(`hold:${id}`)) adjust(shelf, -Math.min(cost, balanceOf(shelf)));
  shelf.put<Receipt>(`paid:${id}`, { v: 1, until: forgetAt });
}

/** Deletes old receipts, and never a balance or a top-up. Returns when there will be more to do. */
export function sweepLedger(shelf: Shelf, now: number): number {
  const old: string[] = [];
  let next = Number.POSITIVE_INFINITY;
  for (const [key, { until }] of shelf.list<Receipt>({ prefix: "paid:" })) {
    if (until > now || old.length >= SWEEP_BATCH * 10) {
      next = until;
      break;
    }
    old.push(key);
  }
  for (const key of old) shelf.delete(key);
  return Math.min(next, releaseAbandoned(shelf, now));
}
