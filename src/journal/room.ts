import { log } from "../util/log.ts";
import { HOUR_MS } from "../util/time.ts";
import { OverDailyRows, type RowMeter } from "./meter.ts";
import { rowsWrittenBy } from "./statements.ts";
import { evidenceBefore, planDeletions, readFirstHour, sumsBefore } from "./sweep.ts";
import { hourOf } from "./tables.ts";

const FULL = /Exceeded maximum DB size|SQLITE_FULL|database or disk is full/i;
const MAX_EVICTED_RECORDS = 1000;
/** Each takes a few of the 50 queries that the free plan gives a request. */
const MAX_ROUNDS = 3;

interface Eviction {
  rows: number;
  /** What is older than this time may be gone. */
  before: number;
}

/** Deletes the older half of the records, or a bounded part of it. */
async function evictRecords(db: D1Database, most: number): Promise<Eviction | undefined> {
  const half = `SELECT (count(*) + 1) / 2 FROM (SELECT 1 FROM journal_requests LIMIT ${2 * MAX_EVICTED_RECORDS})`;
  const oldest = `SELECT id FROM journal_requests ORDER BY id LIMIT min(${Math.min(most, MAX_EVICTED_RECORDS)}, (${half}))`;
  const sql = `DELETE FROM journal_requests WHERE id IN (${oldest}) RETURNING record ->> 'time' AS time`;
  const deleted = await db.prepare(sql).all();
  if (deleted.results.length === 0) return undefined;
  const times = deleted.results.map(({ time }) => Date.parse(String(time)) || 0);
  return { rows: rowsWrittenBy([deleted]), before: Math.max(...times) + 1 };
}

/** Deletes the sums of the first hour, unless that is this one. */
async function evictSums(db: D1Database, most: number): Promise<Eviction | undefined> {
  const firstHour = await readFirstHour(db);
  if (firstHour === undefined || firstHour >= hourOf(Date.now())) return undefined;
  const before = firstHour + HOUR_MS;
  const { statements } = await planDeletions(db, [evidenceBefore(before), ...sumsBefore(before)], most);
  return { rows: rowsWrittenBy(await db.batch(statements)), before };
}

/** Says whether there was anything to delete. The deletions go alone, since a full database may refuse all else. */
async function makeRoom(db: D1Database, meter: RowMeter, most: number): Promise<boolean> {
  const eviction = (await evictRecords(db, most)) ?? (await evictSums(db, most));
  if (!eviction) return false;
  const { rows, before } = eviction;
  log("warn", "journal_full", { deleted_rows: rows, evicted_before: new Date(before).toISOString() });
  meter.owe(rows);
  const note = db.prepare("UPDATE journal_tally SET evicted_before = max(evicted_before, ?)").bind(before);
  // The tally may be the very table that there was no room for.
  await meter.write(db, { statements: [note], rows: 1, isRequired: true }).catch(() => {});
  return true;
}

/**
 * Runs a write, and again after making room if the database is full. The oldest records go, and when there are none the
 * oldest sums. The audit trail never does. Only a write that `isRequired` deletes past the day's rows.
 */
export async function withRoom(
  db: D1Database,
  meter: RowMeter,
  write: () => Promise<void>,
  { isRequired = false } = {},
): Promise<void> {
  for (let round = 0; ; round++) {
    try {
      return await write();
    } catch (error) {
      if (!FULL.test(String(error)) || round === MAX_ROUNDS) throw error;
      const most = isRequired ? Number.POSITIVE_INFINITY : meter.spare;
      if (most <= 0) throw new OverDailyRows();
      const hasRoom = await makeRoom(db, meter, most).catch(() => false);
      if (!hasRoom) throw error;
    }
  }
}
