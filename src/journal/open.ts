import * as z from "zod/mini";
import { rowsWrittenBy } from "./statements.ts";
import { dayOf, JOURNAL_VERSION, TABLES, type Table } from "./tables.ts";

/** What all isolates share about their writing. */
export const journalState = z.object({
  version: z.number(),
  swept_at: z.number(),
  /** The rows `written` on this UTC day, and the limit that the last writer had. */
  day: z.number(),
  written: z.number(),
  daily_rows: z.nullable(z.number()),
  /** How many rows wait in the queue, and since when. */
  queued: z.number(),
  queued_at: z.number(),
});
export type JournalState = z.output<typeof journalState>;

export const STATE_QUERY = `SELECT version, swept_at, day, written, daily_rows, queued, queued_at
  FROM journal_meta, journal_tally`;

/** The journal was made by a later release, and is left as it is. */
export class NewerJournal extends Error {
  constructor(version: unknown) {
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

/** Isolates may do this together, since each statement is harmless a second time. */
async function createTables(db: D1Database): Promise<void> {
  const statements = [
    ...Object.entries(TABLES).flatMap(([name, table]) => creationOf(name, table)),
    `INSERT OR IGNORE INTO journal_meta (id, version, swept_at) VALUES (1, ${JOURNAL_VERSION}, 0)`,
    `INSERT OR IGNORE INTO journal_tally VALUES (1, ${dayOf(Date.now())}, 0, NULL, 0, 0, 0, '[]')`,
  ];
  const rows = rowsWrittenBy(await db.batch(statements.map((sql) => db.prepare(sql))));
  await db.prepare(`UPDATE journal_tally SET written = written + ${rows + 1}`).run();
}

/** A query's row, or `null` where a table is missing. It throws for a journal of another version. */
async function versioned(db: D1Database, sql: string): Promise<unknown> {
  const row = await db
    .prepare(sql)
    .first()
    .catch((error) => (/no such table/.test(String(error)) ? null : Promise.reject(error)));
  if (row && row.version !== JOURNAL_VERSION) throw new NewerJournal(row.version);
  return row;
}

/** Makes the tables that are missing: all of them, or those that an earlier release did not have. */
export async function openJournal(db: D1Database): Promise<JournalState> {
  const stored = await versioned(db, STATE_QUERY);
  if (stored) return journalState.parse(stored);
  await versioned(db, "SELECT version FROM journal_meta");
  await createTables(db);
  return journalState.parse(await versioned(db, STATE_QUERY));
}
