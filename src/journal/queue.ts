// A scanner's lone request would change a row in each of six tables. Its record is written at once, but its sums wait
// in a queue in the tally's row, and are added to their tables together with those of many others.
import type { RowMeter, Write } from "./meter.ts";
import { listsOf, mergeOf } from "./statements.ts";
import { type Batch, DAY_MS, SUM_TABLES, TABLES, type Table } from "./tables.ts";

const MAX_QUEUED_ROWS = 300;
/** Of one batch. With the bound above, it keeps the queue far within D1's 2 MB for a row. */
const MAX_CHARACTERS = 4000;

/** Whether a batch has nothing but the 4xx of callers who are not known. Nobody's usage ever waits. */
function isJunk({ counts, groups, evidence }: Batch): boolean {
  return (
    counts.every(({ account, requests, errors, refused }) => account === "" && requests === errors + refused) &&
    groups.every(({ status }) => status >= 400 && status < 500) &&
    evidence.every(({ caller }) => caller === "")
  );
}

/** A batch's sums as an entry of the queue, if they are to wait there. */
export function queueEntryOf(batch: Batch, { state }: RowMeter): Write["enqueue"] {
  if (!state || state.queued >= MAX_QUEUED_ROWS || !isJunk(batch)) return undefined;
  const json = JSON.stringify(Object.fromEntries(SUM_TABLES.map((name) => [name, listsOf(name, batch[name])])));
  const rows = SUM_TABLES.reduce((sum, name) => sum + batch[name].length, 0);
  return json.length <= MAX_CHARACTERS ? { json, rows } : undefined;
}

/** Whether the queue is full or old, or holds back much of what is left of the day's rows. */
export function isQueueDue({ state, spare }: RowMeter, now: number, retainMs = DAY_MS): boolean {
  if (!state?.queued) return false;
  return state.queued >= Math.min(MAX_QUEUED_ROWS, spare) || now - state.queued_at > Math.min(retainMs, DAY_MS);
}

function transferOf(name: (typeof SUM_TABLES)[number]): string {
  const { columns, key }: Table = TABLES[name];
  const cells: string[] = [];
  const grouping: string[] = [];
  for (const [index, [column, { merge, aggregate }]] of Object.entries(columns).entries()) {
    const cell = `item.value ->> ${index}`;
    cells.push(aggregate ? `${aggregate}(${cell})` : cell);
    // Rows that differ in a column that no function adds up are merged one by one.
    if (key.includes(column) || (merge && !aggregate)) grouping.push(cell);
  }
  return `INSERT INTO journal_${name} SELECT ${cells}
    FROM journal_tally, json_each(queue) entry, json_each(entry.value, '$.${name}') item
    WHERE true GROUP BY ${grouping} ${mergeOf(name)}`;
}

/** Adds all that waits to its tables, in one transaction. Each charge has left room for this in the day's rows. */
export async function drainQueue(db: D1Database, meter: RowMeter): Promise<void> {
  const queued = meter.state?.queued;
  if (!queued) return;
  const statements = [...SUM_TABLES.map(transferOf), "UPDATE journal_tally SET queued = 0, queue = '[]'"];
  await meter.write(db, { statements: statements.map((sql) => db.prepare(sql)), rows: queued + 1, isRequired: true });
}
