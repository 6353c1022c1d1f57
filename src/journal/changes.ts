import { openJournal, type Row } from "./tables.ts";

/** Adds entries to the audit trail. One that is there already is left as it is, so they may be sent any number of times. */
export async function writeChanges(db: D1Database, changes: Row<"changes">[]): Promise<void> {
  await openJournal(db);
  const rows = changes.map(({ id, account, key_id, record }) => [id, account, key_id, record]);
  const sql = `INSERT OR IGNORE INTO journal_changes
    SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3 FROM json_each(?)`;
  await db.prepare(sql).bind(JSON.stringify(rows)).run();
}
