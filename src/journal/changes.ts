import { RowMeter } from "./meter.ts";
import { withRoom } from "./room.ts";
import { costOf, inParts, insertions } from "./statements.ts";
import type { Row } from "./tables.ts";

async function unwritten(db: D1Database, changes: Row<"changes">[]): Promise<Row<"changes">[]> {
  const sql = "SELECT id FROM journal_changes WHERE id IN (SELECT value FROM json_each(?))";
  const reads = inParts(changes.map(({ id }) => id)).map(({ json }) => db.prepare(sql).bind(json));
  const found = await db.batch<{ id: string }>(reads);
  const written = new Set(found.flatMap(({ results }) => results.map(({ id }) => id)));
  return changes.filter(({ id }) => !written.has(id));
}

/**
 * Adds entries to the audit trail. One that is there already is left as it is, so they may be sent any number of times.
 * They count toward the day's rows, and are written even past `journal.dailyRows`.
 */
export async function writeChanges(db: D1Database, changes: Row<"changes">[]): Promise<void> {
  const meter = new RowMeter();
  const write = async (): Promise<void> => {
    await meter.open(db);
    const rows = await unwritten(db, changes);
    if (rows.length === 0) return;
    const statements = insertions(db, "changes", rows);
    await meter.write(db, { statements, rows: costOf("changes", rows), isRequired: true });
  };
  await withRoom(db, meter, write, { isRequired: true });
}
