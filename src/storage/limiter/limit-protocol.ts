import type { Charge } from "./ledger.ts";
import type { CallerRevisions, Denial } from "./notices.ts";
import type { LimitStatus, WindowLimit } from "./sliding-log.ts";

// What a Worker and a `Limiter` say to each other. During a deploy either may be the older, so members are only ever
// added, and one that an older object ignores shows by its absence from the result.

export interface CounterLimit extends WindowLimit {
  counter: string;
  slack?: number;
  /** It counts what it has room for, and refuses nothing. */
  observe?: boolean;
  /** Callers on other plans use this counter's name too, so what was counted under another window is not this caller's. */
  shared?: boolean;
}

/** How many requests may hold a slot of one pool at a time. */
export interface SlotLimit {
  pool: string;
  limit: number;
}

/** The counters of one request in one object. */
export interface LimitTerms {
  /** The first limit that is enforced. */
  rate?: CounterLimit;
  more?: CounterLimit[];
  /** The monthly quota. */
  quota?: number;
  concurrency?: SlotLimit;
}

/** Admissions that were granted and not used. */
export interface UnusedAdmissions {
  stamp: number;
  count: number;
  /** Unset for a single admission. */
  lease?: string;
  /** For a single admission, when the object made it. */
  at?: number;
}

/** What has become of a lease under `slack`. It tells all from the start, so that one that is lost does no harm. */
export interface LeaseReport {
  lease: string;
  /** When each admission was spent, in milliseconds after the lease was asked for. */
  spent: number[];
  /** The isolate goes on spending the rest. */
  open: boolean;
}

export interface LimitRequest extends LimitTerms {
  /** Asks for up to `want` admissions, to be spent by the isolate. With `ahead`, no request is waiting for the first. */
  lease?: { id: string; want: number; ahead?: boolean };
  leftover?: UnusedAdmissions;
  reports?: LeaseReport[];
  /** Another object may yet refuse the request, and the admission is then given back. */
  provisional?: boolean;
  /** What the isolate knows of the caller, for the object to hold against its notices. */
  caller?: CallerRevisions;
  /** The id to hold a slot under, where the terms have `concurrency`. */
  slotId?: string;
  /** Slots to release first, since this call may overtake the ones that do. */
  endedSlots?: string[];
  /** Reserved along with an admission. */
  charge?: Charge;
  /** A later guard may yet refuse the request, and the charge is then given back. */
  provisionalCharge?: boolean;
  /** Terms that apply in place of the others if the account is on that plan, from an isolate that does not know yet. */
  plans?: [plan: string, terms: LimitTerms][];
}

export interface CounterStatus extends LimitStatus {
  /** An observed limit had no room. */
  exceeded?: boolean;
}

export interface LimitResult {
  /** 0 for a refusal. */
  granted: number;
  stamp: number;
  /** How long after asking the isolate may spend them. */
  validMs: number;
  rate?: CounterStatus;
  more?: CounterStatus[];
  quota?: LimitStatus;
  /** The object's time. */
  at?: number;
  /** Some of what was counted a moment ago may be given back. */
  provisional?: boolean;
  denied?: Denial;
  reserved?: boolean;
  /** With `full`, nothing has been granted. */
  slot?: "held" | "full";
  /** The plan whose terms applied. */
  plan?: string;
}

export function limitsOf({ rate, more }: LimitTerms): CounterLimit[] {
  if (!rate) return more ?? [];
  return more ? [rate, ...more] : [rate];
}
