import type { RowMeter, Write } from "./meter.ts";
import { queueEntryOf } from "./queue.ts";
import { costOf, insertions } from "./statements.ts";
import { type Batch, JOURNAL_VERSION, SUM_TABLES } from "./tables.ts";

/** Fails for a batch that has been written before, and for a journal that a later release has taken over. */
const CLAIM = `INSERT INTO journal_writers (id, sequence, version, time) SELECT ?, ?, version, ? FROM journal_meta WHERE true
  ON CONFLICT DO UPDATE SET sequence = iif(excluded.sequence > sequence, excluded.sequence, NULL), time = excluded.time`;
/** Fails for a journal of a later release too, and writes no row otherwise. */
const VERSION_CHECK = `INSERT INTO journal_writers SELECT '', 0, version, 0 FROM journal_meta WHERE version != ${JOURNAL_VERSION}`;
const WRITTEN_BEFORE = /journal_writers\.sequence|journal_requests\.id/;

/** A batch with all that must stay the same when it is sent again, so that it counts once. */
export interface NumberedBatch {
  batch: Batch;
  writer: string;
  sequence: number;
  enqueue: Write["enqueue"];
}

export function numbered(batch: Batch, writer: string, sequence: number, meter: RowMeter): NumberedBatch {
  // A batch for the queue saves its claim's row as well, so it needs a new record to be known by.
  const hasNewRecord = batch.requests.length > 0 && !batch.hasAmendments;
  return { batch, writer, sequence, enqueue: hasNewRecord ? queueEntryOf(batch, meter) : undefined };
}

function writeOf(db: D1Database, { batch, writer, sequence, enqueue }: NumberedBatch): Write {
  if (enqueue) {
    const claims = [db.prepare(VERSION_CHECK), ...insertions(db, "requests", batch.requests, "")];
    return { claims, statements: [], rows: costOf("requests", batch.requests), enqueue };
  }
  const tables = ["requests", ...SUM_TABLES] as const;
  return {
    claims: [db.prepare(CLAIM).bind(writer, sequence, Date.now())],
    statements: tables.flatMap((name) => insertions(db, name, batch[name])),
    rows: tables.reduce((sum, name) => sum + costOf(name, batch[name]), 1),
  };
}

/** Writes a batch in one transaction, unless it has been written before. */
export async function writeBatch(db: D1Database, meter: RowMeter, batch: NumberedBatch): Promise<void> {
  try {
    await meter.write(db, writeOf(db, batch));
  } catch (error) {
    if (!WRITTEN_BEFORE.test(String(error))) throw error;
  }
}
