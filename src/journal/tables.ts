import * as z from "zod/mini";
import { HOUR_MS } from "../util/time.ts";

const JOURNAL_VERSION = 1;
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
  /** Never set. It gives `Row` the type of the column's values. */
  value?: Value;
}

const TEXT: Column<string> = { type: "TEXT" };
const TEXT_OR_NULL: Column<string | null> = TEXT;
const INTEGER: Column<number> = { type: "INTEGER" };
const SUM: Column<number> = { ...INTEGER, merge: (name) => `${name} + excluded.${name}` };
const MIN: Column<number> = { ...INTEGER, merge: (name) => `min(${name}, excluded.${name})` };
const MAX: Column<number> = { ...INTEGER, merge: (name) => `max(${name}, excluded.${name})` };
const BITS: Column<number> = { ...INTEGER, merge: (name) => `${name} | excluded.${name}` };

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
    columns: { id: TEXT, account: TEXT_OR_NULL, code: TEXT_OR_NULL, group_id: TEXT_OR_NULL, record: TEXT },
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
};

export type TableName = keyof typeof TABLES;
type Values<Columns> = { [Name in keyof Columns]: Columns[Name] extends Column<infer Value> ? Value : never };
export type Row<Name extends TableName> = Values<(typeof TABLES)[Name]["columns"]>;

/** The journal was made by a later release, and is left as it is. */
export class NewerJournal extends Error {
  constructor(version: number) {
    super(`The journal has format version ${version}, and this release knows only ${JOURNAL_VERSION}.`);
  }
}

function creationOf(name: string, { columns, key, indexes = [] }: Table): string[] {
  const table = `journal_${name}`;
  const typed = Object.entries(columns).map(([column, { type }]) => `${column} ${type}`);
  return [
    `CREATE TABLE IF NOT EXISTS ${table} (${typed.join(", ")}, PRIMARY KEY (${key.join(", ")})) WITHOUT ROWID`,
    ...indexes.map(
      (column) =>
        `CREATE INDEX IF NOT EXISTS ${table}_${column} ON ${table} (${column}, id) WHERE ${column} IS NOT NULL`,
    ),
  ];
}

/** Makes the tables if there are none. Isolates may do so together, since each statement is harmless a second time. */
export async function openJournal(db: D1Database): Promise<void> {
  const stored = await db
    .prepare("SELECT version FROM journal_meta")
    .first()
    .catch((error) => (/no such table/.test(String(error)) ? null : Promise.reject(error)));
  const version = z.nullable(z.object({ version: z.number() })).parse(stored)?.version;
  if (version === JOURNAL_VERSION) return;
  if (version !== undefined) throw new NewerJournal(version);
  const statements = Object.entries(TABLES).flatMap(([name, table]) => creationOf(name, table));
  statements.push(`INSERT OR IGNORE INTO journal_meta (id, version, swept_at) VALUES (1, ${JOURNAL_VERSION}, 0)`);
  await db.batch(statements.map((sql) => db.prepare(sql)));
}

export function hourOf(time: number): number {
  return time - (time % HOUR_MS);
}
