import * as z from "zod/mini";
import { lowestId } from "../util/crypto.ts";
import type { JsonObject } from "../util/json.ts";
import { HOUR_MS } from "../util/time.ts";
import { hourOf, type Row, TABLES, type Table, type TableName } from "./tables.ts";

/** D1 takes 2 MB in one value, and a character may have three bytes. */
const MAX_VALUE_CHARACTERS = 500_000;
/** Of each table, in one sweep. */
const MAX_SWEPT_ROWS = 2000;
const CHANGES_MS = 400 * 24 * HOUR_MS;
/** Longer than any batch is sent again for. */
const WRITER_MS = 24 * HOUR_MS;

/** What one isolate has added up since its last batch. */
export type Batch = { [Name in Exclude<TableName, "meta" | "writers">]: Row<Name>[] };

/** Names a batch, so that it counts once however often it is sent. */
interface BatchId {
  writer: string;
  sequence: number;
}

/** What a row does to one that is there already. */
function mergeOf({ columns, mergeIf = "true" }: Table): string {
  const updates = Object.entries(columns).flatMap(([name, { merge }]) => (merge ? `${name} = ${merge(name)}` : []));
  return updates.length > 0 ? `UPDATE SET ${updates} WHERE ${mergeIf}` : "NOTHING";
}

/** Rows as JSON lists, few enough in each for one bound value. */
function valuesOf(rows: unknown[][]): string[] {
  const json = JSON.stringify(rows);
  if (json.length <= MAX_VALUE_CHARACTERS || rows.length === 1) return [json];
  const half = Math.ceil(rows.length / 2);
  return [...valuesOf(rows.slice(0, half)), ...valuesOf(rows.slice(half))];
}

function insertions(db: D1Database, name: string, table: Table, rows: JsonObject[] = []): D1PreparedStatement[] {
  if (rows.length === 0) return [];
  const columns = Object.keys(table.columns);
  const cells = columns.map((_, index) => `value ->> ${index}`);
  const sql = `INSERT INTO journal_${name} SELECT ${cells} FROM json_each(?) WHERE true ON CONFLICT DO ${mergeOf(table)}`;
  const lists = rows.map((row) => columns.map((column) => row[column]));
  return valuesOf(lists).map((value) => db.prepare(sql).bind(value));
}

/**
 * Writes a batch in one transaction. Its first statement fails for a batch that has been written before, and for a
 * journal that a later release has taken over. Returns when old rows were last deleted, if the batch was new.
 */
export async function writeBatch(
  db: D1Database,
  { writer, sequence }: BatchId,
  batch: Batch,
  now: number,
): Promise<number | undefined> {
  const claim = `INSERT INTO journal_writers (id, sequence, version, time) SELECT ?, ?, version, ? FROM journal_meta WHERE true
    ON CONFLICT DO UPDATE SET sequence = iif(excluded.sequence > sequence, excluded.sequence, NULL), time = excluded.time`;
  const rows: Record<string, JsonObject[]> = batch;
  try {
    const results = await db.batch([
      db.prepare(claim).bind(writer, sequence, now),
      ...Object.entries(TABLES).flatMap(([name, table]) => insertions(db, name, table, rows[name])),
      db.prepare("SELECT swept_at FROM journal_meta"),
    ]);
    return z.object({ swept_at: z.number() }).parse(results.at(-1)?.results[0]).swept_at;
  } catch (error) {
    if (String(error).includes("journal_writers.sequence")) return undefined;
    throw error;
  }
}

/** Deletes some old rows. If there may be more, the next batch of any isolate is followed by another sweep. */
export async function sweep(db: D1Database, now: number, retainMs: number): Promise<void> {
  const oldest = now - retainMs;
  const hour = hourOf(oldest);
  const deletion = (name: TableName, where: string, before: string | number, from = `journal_${name}`) => {
    const { key } = TABLES[name];
    const old = `SELECT ${key} FROM ${from} WHERE ${where} LIMIT ${MAX_SWEPT_ROWS}`;
    return db.prepare(`DELETE FROM journal_${name} WHERE (${key}) IN (${old})`).bind(before);
  };
  const hasNoFailures = "NOT EXISTS (SELECT 1 FROM journal_failures WHERE group_id = id)";
  const hasNoCounts = "NOT EXISTS (SELECT 1 FROM journal_counts WHERE account = c.account AND key_id = '')";
  const mark = db.prepare("UPDATE journal_meta SET swept_at = ?");
  const results = await db.batch([
    deletion("requests", "id < ?", `req_${lowestId(oldest)}`),
    deletion("counts", "hour < ?", hour, "journal_callers CROSS JOIN journal_counts USING (account, key_id)"),
    deletion("endpoints", "hour < ?", hour),
    deletion("failures", "hour < ?", hour, "journal_groups CROSS JOIN journal_failures ON group_id = id"),
    deletion("groups", `last_seen < ? AND ${hasNoFailures}`, hour),
    // A key's last use is kept for good.
    deletion("callers", `key_id = '' AND seen_at < ? AND ${hasNoCounts}`, hour, "journal_callers c"),
    deletion("changes", "id < ?", lowestId(now - CHANGES_MS)),
    deletion("evidence", "hour < ?", hour),
    deletion("gaps", "hour < ?", hour),
    deletion("writers", "time < ?", now - WRITER_MS),
    mark.bind(now),
  ]);
  if (results.some(({ meta }) => meta.changes >= MAX_SWEPT_ROWS)) await mark.bind(0).run();
}
