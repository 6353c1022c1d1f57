import { log } from "../util/log.ts";
import { HOUR_MS } from "../util/time.ts";
import { OverDailyRows, type RowMeter } from "./meter.ts";
import { rowsWrittenBy } from "./statements.ts";
import { evidenceBefore, planDeletions, readFirstHour, SNAPSHOT_MS, snapshotsBefore, sumsBefore } from "./sweep.ts";
import { hourOf } from "./tables.ts";

const FULL = /Exceeded maximum DB size|SQLITE_FULL|database or disk is full/i;
const MAX_EVICTED_RECORDS = 1000;
/** Of what is left of the day's rows, so that there are some for the write that needed the room. */
const EVICTED_SHARE = 0.1;
/** Each takes a few of the 50 queries that the free plan gives a request. */
const MAX_ROUNDS = 3;

interface Eviction {
  rows: number;
  /** The requests that are older than this time may be gone. */
  before?: number;
}

async function evictSnapshots(db: D1Database, most: number, keptMs: number): Promise<Eviction | undefined> {
  // A journal that an earlier release has filled has had no room for their table.
  const planned = await planDeletions(db, [snapshotsBefore(Date.now() + 1 - keptMs)], most).catch(() => undefined);
  return planned?.rows ? { rows: rowsWrittenBy(await db.batch(planned.statements)) } : undefined;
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

/** Pays ahead for an eviction, so that isolates which evict together do not pass the limit. Returns the rows paid. */
async function prepay(db: D1Database, meter: RowMeter): Promise<number> {
  if (meter.spare <= 0) throw new OverDailyRows();
  const rows = Math.min(MAX_EVICTED_RECORDS, Math.ceil(meter.spare * EVICTED_SHARE));
  await meter.prepay(db, rows).catch((error) => {
    if (error instanceof OverDailyRows) throw error;
    // A full database may refuse even this.
    meter.owe(rows);
  });
  return rows;
}

/** Says whether there was anything to delete. The deletions go alone, since a full database may refuse all else. */
async function makeRoom(db: D1Database, meter: RowMeter, paid: number | undefined, keptMs: number): Promise<boolean> {
  const most = paid ?? Number.POSITIVE_INFINITY;
  const eviction =
    (await evictSnapshots(db, most, keptMs)) ?? (await evictRecords(db, most)) ?? (await evictSums(db, most));
  meter.owe((eviction?.rows ?? 0) - (paid ?? 0));
  if (eviction?.before === undefined) return eviction !== undefined;
  const { rows, before } = eviction;
  log("warn", "journal_full", { deleted_rows: rows, evicted_before: new Date(before).toISOString() });
  const note = db.prepare("UPDATE journal_tally SET evicted_before = max(evicted_before, ?)").bind(before);
  // The tally may be the very table that there was no room for.
  await meter.write(db, { statements: [note], rows: 1, isRequired: true }).catch(() => {});
  return true;
}

/**
 * Runs a write, and again after making room if the database is full. Expired snapshots go, then the oldest records, then
 * the oldest sums. The audit trail never does. Only a write that `isRequired` deletes past the day's rows.
 */
export async function withRoom(
  db: D1Database,
  meter: RowMeter,
  write: () => Promise<void>,
  { isRequired = false, snapshotsKeptMs = SNAPSHOT_MS } = {},
): Promise<void> {
  for (let round = 0; ; round++) {
    try {
      return await write();
    } catch (error) {
      if (!FULL.test(String(error)) || round === MAX_ROUNDS) throw error;
      const paid = isRequired || !Number.isFinite(meter.limit) ? undefined : await prepay(db, meter);
      const hasRoom = await makeRoom(db, meter, paid, snapshotsKeptMs).catch(() => false);
      if (!hasRoom) throw error;
    }
  }
}
