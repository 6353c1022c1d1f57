import { HOUR_MS } from "../util/time.ts";

export const JOURNAL_VERSION = 1;
export const DAY_MS = 24 * HOUR_MS;
/** How long the audit trail keeps an entry. */
export const CHANGES_MS = 400 * DAY_MS;
/** The upper ends of the latency buckets, in milliseconds. One more bucket takes the rest. */
export const LATENCY_BOUNDS = [5, 10, 25, 50, 100, 200, 400, 800, 1600, 4000, 10_000] as const;
export const LATENCY_SUMS = LATENCY_BOUNDS.map((bound) => `ms_${bound}` as const);
/** The columns that requests are added up in. */
export const SUMS = ["requests", "errors", "refused", "credits", ...LATENCY_SUMS, "ms_more"] as const;
type Sums<Value = number> = Record<(typeof SUMS)[number], Value>;

export function sumsOf<Value>(value: Value): Sums<Value> {
  return Object.fromEntries(SUMS.map((name) => [name, value])) as Sums<Value>;
}

interface Column<Value = unknown> {
  type: string;
  /** The SQL for its value when a batch has a row that is there already. Without this, the stored value stays. */
  merge?(name: string): string;
  /** The SQL function that does the same for many rows at once, where there is one. */
  aggregate?: "sum" | "min" | "max";
  /** Never set. It gives `Row` the type of the column's values. */
  value?: Value;
}

const TEXT: Column<string> = { type: "TEXT" };
const TEXT_OR_NULL: Column<string | null> = TEXT;
const INTEGER: Column<number> = { type: "INTEGER" };
const SUM: Column<number> = { ...INTEGER, aggregate: "sum", merge: (name) => `${name} + excluded.${name}` };
const MIN: Column<number> = { ...INTEGER, aggregate: "min", merge: (name) => `min(${name}, excluded.${name})` };
const MAX: Column<number> = { ...INTEGER, aggregate: "max", merge: (name) => `max(${name}, excluded.${name})` };
const BITS: Column<number> = { ...INTEGER, merge: (name) => `${name} | excluded.${name}` };
const LATEST = { ...TEXT, merge: (name: string) => `excluded.${name}` };
const LATEST_OR_NULL: Column<string | null> = LATEST;

export interface Table<Columns = Record<string, Column>, Name = string> {
  /** In their stored order. */
  columns: Columns;
  key: Name[];
  indexes?: Name[];
  /** The SQL condition on which a row is merged at all. */
  mergeIf?: string;
}

/** Checks that the key and the indexes name the table's own columns. */
function table<Columns extends Record<string, Column>>(definition: Table<Columns, keyof Columns>) {
  return definition;
}

// Each index costs a write for each row, so tables are keyed in the order in which they are read.
// Earlier releases insert by position, so a table can never gain a column. They ignore a table that they do not know.
export const TABLES = {
  meta: table({ columns: { id: INTEGER, version: INTEGER, swept_at: INTEGER }, key: ["id"] }),
  writers: table({
    columns: {
      id: TEXT,
      sequence: { type: "INTEGER NOT NULL" },
      version: { type: `INTEGER CHECK (version = ${JOURNAL_VERSION})` },
      time: INTEGER,
    },
    key: ["id"],
  }),
  requests: table({
    columns: { id: TEXT, account: TEXT_OR_NULL, code: LATEST_OR_NULL, group_id: LATEST_OR_NULL, record: LATEST },
    key: ["id"],
    indexes: ["account", "code", "group_id"],
  }),
  callers: table({
    columns: { account: TEXT, key_id: TEXT, seen_at: MAX, used_at: MAX },
    key: ["account", "key_id"],
    // Its times are in whole minutes, so that a busy key's row is written once a minute.
    mergeIf: "excluded.seen_at > seen_at OR excluded.used_at > used_at",
  }),
  counts: table({
    columns: { account: TEXT, key_id: TEXT, hour: INTEGER, endpoint: TEXT, ...sumsOf(SUM) },
    key: ["account", "key_id", "hour", "endpoint"],
  }),
  endpoints: table({ columns: { hour: INTEGER, endpoint: TEXT, ...sumsOf(SUM) }, key: ["hour", "endpoint"] }),
  groups: table({
    columns: {
      id: TEXT,
      endpoint: TEXT,
      status: INTEGER,
      code: TEXT_OR_NULL,
      message: TEXT,
      refused: INTEGER,
      removed: BITS,
      first_seen: MIN,
      last_seen: MAX,
    },
    key: ["id"],
  }),
  failures: table({
    columns: { group_id: TEXT, hour: INTEGER, account: TEXT, count: SUM },
    key: ["group_id", "hour", "account"],
  }),
  changes: table({
    columns: { id: TEXT, account: TEXT_OR_NULL, key_id: TEXT_OR_NULL, record: TEXT },
    key: ["id"],
    indexes: ["account", "key_id"],
  }),
  evidence: table({
    columns: { hour: INTEGER, evidence: TEXT, caller: TEXT, slot: INTEGER, count: SUM, peak: MAX, sample: TEXT },
    key: ["hour", "evidence", "caller", "slot"],
  }),
  gaps: table({ columns: { hour: INTEGER, uncounted: SUM, unrecorded: SUM, unweighed: SUM }, key: ["hour"] }),
  tally: table({
    columns: {
      id: INTEGER,
      day: INTEGER,
      written: { type: "INTEGER NOT NULL" },
      daily_rows: INTEGER,
      evicted_before: INTEGER,
      queued: INTEGER,
      queued_at: INTEGER,
      queue: TEXT,
    },
    key: ["id"],
  }),
  pauses: table({
    columns: { day: INTEGER, daily_rows: MAX, paused_at: INTEGER },
    key: ["day"],
    mergeIf: "excluded.daily_rows > daily_rows",
  }),
  snapshots: table({
    columns: { id: TEXT, start: INTEGER, stop: INTEGER, is_cut: INTEGER, list: TEXT },
    key: ["id", "start"],
  }),
};

export type TableName = keyof typeof TABLES;
type Values<Columns> = { [Name in keyof Columns]: Columns[Name] extends Column<infer Value> ? Value : never };
export type Row<Name extends TableName> = Values<(typeof TABLES)[Name]["columns"]>;

/** The tables that requests are added up in. */
export const SUM_TABLES = ["callers", "counts", "endpoints", "groups", "failures", "evidence", "gaps"] as const;

/** What one isolate has recorded since its last batch. */
export type Batch = { [Name in "requests" | (typeof SUM_TABLES)[number]]: Row<Name>[] } & {
  /** Some of it corrects what an earlier batch said. */
  hasAmendments: boolean;
};

export function hourOf(time: number): number {
  return time - (time % HOUR_MS);
}

/** The start of a time's UTC day. */
export function dayOf(time: number): number {
  return time - (time % DAY_MS);
}
