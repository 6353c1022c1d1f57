import { loadRecord } from "../sync-storage.ts";
import { USAGE, type Usage, usageAt } from "./counter.ts";
import { BALANCE, type Balance, dropReferences, type Hold, TOP_UP, type TopUp } from "./ledger.ts";

const TOP_UPS_AT_ONCE = 200;

export interface SavedTopUp {
  reference: string;
  amount: number;
  at: number;
}

/** What an account's object holds that is worth keeping. `null` stands for what it has never had. */
export interface Holdings {
  credits: number | null;
  usage: { month: number; used: number } | null;
}

export interface SavedHoldings extends Holdings {
  /** Tells this backup from another whose restore was interrupted. */
  backup?: string;
}

export interface Snapshot extends Holdings {
  topUps: SavedTopUp[];
  /** The reference to go on after, if there may be more. */
  next?: string;
  at: number;
}

/** What became of one record in a restore. One that is there already is `same` or `differs`, and stays. */
type Restored = "restored" | "same" | "differs";

export interface RestoredHoldings {
  balance?: Restored;
  usage?: Restored;
}

/** Open reservations count as given back, since nobody will settle them where this is restored. */
function holdingsOf(storage: SyncKvStorage, now: number): Holdings {
  let credits = loadRecord<Balance>(storage, BALANCE)?.credits ?? null;
  for (const [, { cost }] of storage.list<Hold>({ prefix: "hold:" })) credits = (credits ?? 0) + cost;
  const { month, used } = usageAt(storage, now);
  return { credits, usage: used > 0 ? { month, used } : null };
}

export function snapshot(storage: SyncKvStorage, after: string | undefined, now: number): Snapshot {
  const startAfter = after === undefined ? undefined : TOP_UP + after;
  const records = storage.list<TopUp>({ prefix: TOP_UP, startAfter, limit: TOP_UPS_AT_ONCE });
  const topUps = Array.from(records, ([key, { amount, at }]) => ({ reference: key.slice(TOP_UP.length), amount, at }));
  const next = topUps.length === TOP_UPS_AT_ONCE ? topUps.at(-1)?.reference : undefined;
  const holdings = holdingsOf(storage, now);
  // References without a balance are what an interrupted restore has left.
  if (holdings.credits === null) return { ...holdings, topUps: [], at: now };
  return { ...holdings, topUps, next, at: now };
}

/** References belong to the balance that they made, so they join no other. They must be restored before it. */
export function restoreTopUps(storage: SyncKvStorage, topUps: SavedTopUp[], backup: string | undefined): void {
  if (storage.get(BALANCE) !== undefined) return;
  for (const { reference, amount, at } of topUps) storage.put<TopUp>(TOP_UP + reference, { v: 1, amount, at, backup });
}

export function restoredParts(outcome: RestoredHoldings): string[] {
  return (["balance", "usage"] as const).filter((part) => outcome[part] === "restored");
}

function compared(saved: number, present: number | null | undefined): Restored {
  if (typeof present !== "number") return "restored";
  return present === saved ? "same" : "differs";
}

export function restoreHoldings(
  storage: SyncKvStorage,
  { credits, usage, backup }: SavedHoldings,
  isDryRun: boolean,
  now: number,
): RestoredHoldings {
  const here = holdingsOf(storage, now);
  const isCurrent = usage?.month === usageAt(storage, now).month;
  const outcome = {
    balance: credits === null ? undefined : compared(credits, here.credits),
    usage: usage && isCurrent ? compared(usage.used, here.usage?.used) : undefined,
  };
  if (isDryRun) return outcome;
  if (credits !== null && outcome.balance === "restored") {
    // A reference that names no backup came through an earlier release, and is taken for this one's.
    if (backup !== undefined) dropReferences(storage, (topUp) => (topUp.backup ?? backup) === backup);
    storage.put<Balance>(BALANCE, { v: 1, credits });
  }
  if (usage && outcome.usage === "restored") storage.put<Usage>(USAGE, { v: 1, ...usage, leased: 0 });
  return outcome;
}
