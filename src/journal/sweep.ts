import { lowestId } from "../util/crypto.ts";
import { HOUR_MS } from "../util/time.ts";
import type { RowMeter } from "./meter.ts";
import { CHANGES_MS, DAY_MS, dayOf, hourOf, TABLES, type TableName } from "./tables.ts";

/** Of each table, in one sweep. */
const MAX_SWEPT_ROWS = 2000;
/** Longer than any batch is sent again for. */
const WRITER_MS = DAY_MS;
export const SNAPSHOT_MS = HOUR_MS;

/** A table's old rows. The values in `where` are the gateway's own times and ids. */
interface OldRows {
  name: TableName;
  where: string;
  from?: string;
  /** Other old rows are found through these, so they go only when nothing else is left. */
  goesLast?: boolean;
}

export interface Deletions {
  statements: D1PreparedStatement[];
  rows: number;
  hasMore: boolean;
}

/** The first hour that has sums, or `undefined`. It reads one row. */
export async function readFirstHour(db: D1Database): Promise<number | undefined> {
  const row = await db.prepare("SELECT min(hour) AS hour FROM journal_endpoints").first();
  return typeof row?.hour === "number" ? row.hour : undefined;
}

/** Finding these reads a row for each caller and each group, since an index by hour would cost a write for each sum. */
export function sumsBefore(hour: number): OldRows[] {
  const where = `hour < ${hour}`;
  return [
    { name: "counts", where, from: "journal_callers CROSS JOIN journal_counts USING (account, key_id)" },
    { name: "failures", where, from: "journal_groups CROSS JOIN journal_failures ON group_id = id" },
    { name: "groups", where: `last_seen < ${hour}`, goesLast: true },
    // A key's last use is kept for good.
    { name: "callers", where: `key_id = '' AND seen_at < ${hour}`, goesLast: true },
    { name: "endpoints", where, goesLast: true },
  ];
}

export function evidenceBefore(hour: number): OldRows {
  return { name: "evidence", where: `hour < ${hour}` };
}

export function snapshotsBefore(time: number): OldRows {
  return { name: "snapshots", where: `id < '${lowestId(time)}'` };
}

function keysOf({ name, where, from = `journal_${name}` }: OldRows, limit: number): string {
  return `SELECT ${TABLES[name].key} FROM ${from} WHERE ${where} LIMIT ${limit}`;
}

/** The statements that delete at most `most` of these rows. It counts them first, so that their cost is known. */
export async function planDeletions(db: D1Database, kinds: OldRows[], most: number): Promise<Deletions> {
  const counts = kinds.map((kind) => `(SELECT count(*) FROM (${keysOf(kind, MAX_SWEPT_ROWS + 1)})) AS "${kind.name}"`);
  const found = await db.prepare(`SELECT ${counts}`).first();
  const deletions: Deletions = { statements: [], rows: 0, hasMore: false };
  for (const kind of kinds) {
    if (kind.goesLast && deletions.hasMore) break;
    const count = Number(found?.[kind.name]);
    const taken = Math.min(count, MAX_SWEPT_ROWS, most - deletions.rows);
    if (taken < count) deletions.hasMore = true;
    if (taken === 0) continue;
    const sql = `DELETE FROM journal_${kind.name} WHERE (${TABLES[kind.name].key}) IN (${keysOf(kind, taken)})`;
    deletions.statements.push(db.prepare(sql));
    deletions.rows += taken;
  }
  return deletions;
}

/** Deletes some old rows. Says whether to try again soon: more are waiting, or the day's rows allowed none. */
export async function sweep(db: D1Database, meter: RowMeter, now: number, retainMs: number): Promise<boolean> {
  // A backlog must leave rows for the day's requests. Half is enough, since no more is deleted than was written.
  const most = Math.min(Math.floor(meter.limit / 2) - meter.written, meter.spare - 1);
  if (most <= 0) return true;
  const oldest = now - retainMs;
  const hour = hourOf(oldest);
  const kinds: OldRows[] = [
    { name: "requests", where: `id < 'req_${lowestId(oldest)}'` },
    snapshotsBefore(now - SNAPSHOT_MS),
    { name: "changes", where: `id < '${lowestId(now - CHANGES_MS)}'` },
    { name: "pauses", where: `day < ${now - CHANGES_MS}` },
    { name: "gaps", where: `hour < ${hour}` },
    evidenceBefore(hour),
  ];
  const firstHour = (await readFirstHour(db)) ?? now;
  // The rest have no index by time. They are looked at when an hour has run out, and the writers once a day too.
  const hasExpiredHour = firstHour < hour;
  const areWritersDue = firstHour < now - WRITER_MS && (meter.state?.swept_at ?? 0) < dayOf(now);
  if (hasExpiredHour || areWritersDue) kinds.push({ name: "writers", where: `time < ${now - WRITER_MS}` });
  if (hasExpiredHour) kinds.push(...sumsBefore(hour));
  const { statements, rows, hasMore } = await planDeletions(db, kinds, most);
  if (rows === 0 && !areWritersDue) return false;
  const mark = db.prepare("UPDATE journal_meta SET swept_at = ?").bind(hasMore ? 0 : now);
  await meter.write(db, { statements: [...statements, mark], rows: rows + 1 });
  return hasMore;
}
