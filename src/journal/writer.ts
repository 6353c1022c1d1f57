import * as z from "zod/mini";
import { SUMS } from "./tables.ts";

/** D1 takes 2 MB in one value, and a character may have three bytes. */
const MAX_VALUE_CHARACTERS = 500_000;

type Cell = string | number | null;

/** What one isolate has added up since its last batch. Each row has its table's columns, in their order. */
export interface Batch {
  requests: Cell[][];
  callers: Cell[][];
  counts: Cell[][];
  endpoints: Cell[][];
  groups: Cell[][];
  failures: Cell[][];
  changes: Cell[][];
  evidence: Cell[][];
  gaps: Cell[][];
}

/** Names a batch, so that it counts once however often it is sent. */
export interface BatchId {
  writer: string;
  sequence: number;
}

const added = (names: string[]): string => `UPDATE SET ${names.map((name) => `${name} = ${name} + excluded.${name}`)}`;
const later = (name: string): string => `${name} = max(${name}, excluded.${name})`;

/** What a row does to one that is there already. */
const MERGES: [keyof Batch, string][] = [
  ["requests", "NOTHING"],
  // Its times are in whole minutes, so that a busy key's row is written once a minute.
  [
    "callers",
    `UPDATE SET ${later("seen_at")}, ${later("used_at")} WHERE excluded.seen_at > seen_at OR excluded.used_at > used_at`,
  ],
  ["counts", added(SUMS)],
  ["endpoints", added(SUMS)],
  [
    "groups",
    `UPDATE SET removed = removed | excluded.removed, first_seen = min(first_seen, excluded.first_seen), ${later("last_seen")}`,
  ],
  ["failures", added(["count"])],
  ["changes", "NOTHING"],
  ["evidence", `${added(["count"])}, ${later("peak")}`],
  ["gaps", added(["uncounted", "unrecorded", "unweighed"])],
];

/** Rows as JSON lists, few enough in each for one bound value. */
function valuesOf(rows: Cell[][]): string[] {
  const json = JSON.stringify(rows);
  if (json.length <= MAX_VALUE_CHARACTERS || rows.length === 1) return [json];
  const half = Math.ceil(rows.length / 2);
  return [...valuesOf(rows.slice(0, half)), ...valuesOf(rows.slice(half))];
}

function insertions(db: D1Database, table: string, merge: string, rows: Cell[][]): D1PreparedStatement[] {
  if (!rows[0]) return [];
  const columns = rows[0].map((_, index) => `value ->> ${index}`);
  const sql = `INSERT INTO journal_${table} SELECT ${columns} FROM json_each(?) WHERE true ON CONFLICT DO ${merge}`;
  return valuesOf(rows).map((value) => db.prepare(sql).bind(value));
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
  const claim = `INSERT INTO journal_writers SELECT ?, ?, version, ? FROM journal_meta WHERE true
    ON CONFLICT DO UPDATE SET sequence = iif(excluded.sequence > sequence, excluded.sequence, NULL), time = excluded.time`;
  try {
    const results = await db.batch([
      db.prepare(claim).bind(writer, sequence, now),
      ...MERGES.flatMap(([table, merge]) => insertions(db, table, merge, batch[table])),
      db.prepare("SELECT swept_at FROM journal_meta"),
    ]);
    return z.object({ swept_at: z.number() }).parse(results.at(-1)?.results[0]).swept_at;
  } catch (error) {
    if (String(error).includes("journal_writers.sequence")) return undefined;
    throw error;
  }
}

/** The endpoints that have been met since `hour`, so that a new isolate files their refusals where the others do. */
export async function recentEndpoints(db: D1Database, hour: number, limit: number): Promise<string[]> {
  const { results } = await db
    .prepare("SELECT DISTINCT endpoint FROM journal_endpoints WHERE hour >= ? LIMIT ?")
    .bind(hour, limit)
    .all();
  return results.map(({ endpoint }) => String(endpoint));
}
