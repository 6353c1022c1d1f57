import { lowestId } from "../util/crypto.ts";
import { HOUR_MS } from "../util/time.ts";
import { hourOf } from "./tables.ts";

/** Of each table, in one sweep. */
const MAX_ROWS = 2000;
const CHANGES_MS = 400 * 24 * HOUR_MS;
/** Longer than any batch is sent again for. */
const WRITER_MS = 24 * HOUR_MS;
export const SWEEP_PAUSE_MS = 10 * 60_000;

/** Deletes some old rows. If there may be more, the next batch of any isolate is followed by another sweep. */
export async function sweep(db: D1Database, now: number, retainMs: number): Promise<void> {
  const oldest = now - retainMs;
  const hour = hourOf(oldest);
  const unused = (table: string, match: string): string => `NOT EXISTS (SELECT 1 FROM journal_${table} WHERE ${match})`;
  const old: [table: string, key: string, rows: string, before: string | number][] = [
    ["requests", "id", "journal_requests WHERE id < ?", `req_${lowestId(oldest)}`],
    [
      "counts",
      "account, key_id, hour, endpoint",
      "journal_callers CROSS JOIN journal_counts USING (account, key_id) WHERE hour < ?",
      hour,
    ],
    ["endpoints", "hour, endpoint", "journal_endpoints WHERE hour < ?", hour],
    [
      "failures",
      "group_id, hour, account",
      "journal_groups CROSS JOIN journal_failures ON group_id = id WHERE hour < ?",
      hour,
    ],
    ["groups", "id", `journal_groups WHERE last_seen < ? AND ${unused("failures", "group_id = id")}`, hour],
    // A key's last use is kept for good.
    [
      "callers",
      "account, key_id",
      `journal_callers c WHERE key_id = '' AND seen_at < ? AND ${unused("counts", "account = c.account AND key_id = ''")}`,
      hour,
    ],
    ["changes", "id", "journal_changes WHERE id < ?", lowestId(now - CHANGES_MS)],
    ["evidence", "hour, evidence, caller, slot", "journal_evidence WHERE hour < ?", hour],
    ["gaps", "hour", "journal_gaps WHERE hour < ?", hour],
    ["writers", "id", "journal_writers WHERE time < ?", now - WRITER_MS],
  ];
  const mark = db.prepare("UPDATE journal_meta SET swept_at = ?");
  const deletions = old.map(([table, key, rows, before]) =>
    db
      .prepare(`DELETE FROM journal_${table} WHERE (${key}) IN (SELECT ${key} FROM ${rows} LIMIT ${MAX_ROWS})`)
      .bind(before),
  );
  const results = await db.batch([...deletions, mark.bind(now)]);
  if (results.some(({ meta }) => meta.changes >= MAX_ROWS)) await mark.bind(0).run();
}
