import * as z from "zod/mini";
import { HOUR_MS } from "../util/time.ts";

export const JOURNAL_VERSION = 1;
/** The upper ends of the latency buckets, in milliseconds. One more bucket takes the rest. */
export const LATENCY_BOUNDS = [5, 10, 25, 50, 100, 200, 400, 800, 1600, 4000, 10_000];
/** The columns that are added up. Their order is that of a `Count`'s `sums`. */
export const SUMS = [
  "requests",
  "errors",
  "refused",
  "credits",
  ...[...LATENCY_BOUNDS, "more"].map((bound) => `ms_${bound}`),
];

const sums = SUMS.map((name) => `${name} INTEGER`).join(", ");
// Each index costs a write for each row, so tables are keyed in the order in which they are read.
const TABLES = {
  meta: "id INTEGER, version INTEGER, swept_at INTEGER, PRIMARY KEY (id)",
  writers: `id TEXT, sequence INTEGER NOT NULL, version INTEGER CHECK (version = ${JOURNAL_VERSION}), time INTEGER, PRIMARY KEY (id)`,
  requests: "id TEXT, account TEXT, code TEXT, group_id TEXT, record TEXT, PRIMARY KEY (id)",
  callers: "account TEXT, key_id TEXT, seen_at INTEGER, used_at INTEGER, PRIMARY KEY (account, key_id)",
  counts: `account TEXT, key_id TEXT, hour INTEGER, endpoint TEXT, ${sums}, PRIMARY KEY (account, key_id, hour, endpoint)`,
  endpoints: `hour INTEGER, endpoint TEXT, ${sums}, PRIMARY KEY (hour, endpoint)`,
  groups:
    "id TEXT, endpoint TEXT, status INTEGER, code TEXT, message TEXT, refused INTEGER, removed INTEGER, first_seen INTEGER, last_seen INTEGER, PRIMARY KEY (id)",
  failures: "group_id TEXT, hour INTEGER, account TEXT, count INTEGER, PRIMARY KEY (group_id, hour, account)",
  changes: "id TEXT, account TEXT, key_id TEXT, record TEXT, PRIMARY KEY (id)",
  evidence:
    "hour INTEGER, evidence TEXT, caller TEXT, slot INTEGER, count INTEGER, peak INTEGER, sample TEXT, PRIMARY KEY (hour, evidence, caller, slot)",
  gaps: "hour INTEGER, uncounted INTEGER, unrecorded INTEGER, unweighed INTEGER, PRIMARY KEY (hour)",
};
const INDEXES = [
  ["requests", "account"],
  ["requests", "code"],
  ["requests", "group_id"],
  ["changes", "account"],
  ["changes", "key_id"],
];

/** The journal was made by a later release, and is left as it is. */
export class NewerJournal extends Error {
  constructor(version: number) {
    super(`The journal has format version ${version}, and this release knows only ${JOURNAL_VERSION}.`);
  }
}

function creation(db: D1Database): D1PreparedStatement[] {
  return [
    ...Object.entries(TABLES).map(
      ([name, columns]) => `CREATE TABLE IF NOT EXISTS journal_${name} (${columns}) WITHOUT ROWID`,
    ),
    ...INDEXES.map(
      ([table, column]) =>
        `CREATE INDEX IF NOT EXISTS journal_${table}_${column} ON journal_${table} (${column}, id) WHERE ${column} IS NOT NULL`,
    ),
    `INSERT OR IGNORE INTO journal_meta VALUES (1, ${JOURNAL_VERSION}, 0)`,
  ].map((sql) => db.prepare(sql));
}

/** Makes the tables if there are none. Isolates may do so together, since each statement is harmless a second time. */
export async function openJournal(db: D1Database): Promise<void> {
  const stored = await db
    .prepare("SELECT version FROM journal_meta")
    .first()
    .catch((error) => (/no such table/.test(String(error)) ? null : Promise.reject(error)));
  const version = z.nullable(z.object({ version: z.number() })).parse(stored)?.version;
  if (version === undefined) await db.batch(creation(db));
  else if (version !== JOURNAL_VERSION) throw new NewerJournal(version);
}

export function hourOf(time: number): number {
  return time - (time % HOUR_MS);
}
