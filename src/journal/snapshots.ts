import * as z from "zod/mini";
import { isList, tryJson } from "../util/json.ts";
import type { RowMeter } from "./meter.ts";
import { select } from "./queries.ts";
import { inParts } from "./statements.ts";

/** Some rows of a list, as they stood when its first page was read. */
export interface Snapshot {
  /** It starts with a sortable id, by which old ones are swept. */
  id: string;
  /** The place of the first row in the whole list. */
  start: number;
  rows: unknown[];
  /** The list goes on past the end of what was stored. */
  isCut: boolean;
}

const part = z.object({ start: z.number(), is_cut: z.number(), list: z.string() });

export function writeSnapshot(db: D1Database, meter: RowMeter, { id, start, rows, isCut }: Snapshot): Promise<void> {
  const statements: D1PreparedStatement[] = [];
  let place = start;
  for (const { json, length } of inParts(rows)) {
    const insertion = db.prepare("INSERT INTO journal_snapshots VALUES (?, ?, ?, ?, ?)");
    statements.push(insertion.bind(id, place, place + length, Number(isCut), json));
    place += length;
  }
  return meter.write(db, { statements, rows: statements.length });
}

/** Up to `count` rows from `start` on, or `undefined` if the snapshot has none of them. */
export async function readSnapshot(
  db: D1Database,
  id: string,
  start: number,
  count: number,
): Promise<Snapshot | undefined> {
  const stored = await select(db, "SELECT start, is_cut, list FROM journal_snapshots WHERE {} ORDER BY start", [
    ["id = ?", id],
    ["stop > ?", start],
    ["start < ?", start + count],
  ]);
  const parts = stored.map((row) => part.parse(row));
  const [first] = parts;
  if (!first || first.start > start) return undefined;
  const lists = parts.map(({ list }) => tryJson(list)).filter(isList);
  const skipped = start - first.start;
  return { id, start, rows: lists.flat().slice(skipped, skipped + count), isCut: first.is_cut > 0 };
}
