import type { JsonObject } from "../util/json.ts";
import { TABLES, type Table, type TableName } from "./tables.ts";

/** D1 takes 2 MB in one value, and a character may have three bytes. */
const MAX_VALUE_CHARACTERS = 500_000;

/** A list as JSON, in parts that each fit in one bound value. */
export function inParts(list: unknown[]): { json: string; length: number }[] {
  const json = JSON.stringify(list);
  if (json.length <= MAX_VALUE_CHARACTERS || list.length === 1) return [{ json, length: list.length }];
  const half = Math.ceil(list.length / 2);
  return [...inParts(list.slice(0, half)), ...inParts(list.slice(half))];
}

/** The clause for what a row does to one that is there already. */
export function mergeOf(name: TableName): string {
  const { columns, mergeIf = "true" }: Table = TABLES[name];
  const updates = Object.entries(columns).flatMap(([name, { merge }]) => (merge ? `${name} = ${merge(name)}` : []));
  return updates.length > 0 ? `ON CONFLICT DO UPDATE SET ${updates} WHERE ${mergeIf}` : "ON CONFLICT DO NOTHING";
}

/** Each row as the list of its values, in their stored order. */
export function listsOf(name: TableName, rows: JsonObject[]): unknown[][] {
  const columns = Object.keys(TABLES[name].columns);
  return rows.map((row) => columns.map((column) => row[column]));
}

export function insertions(
  db: D1Database,
  name: TableName,
  rows: JsonObject[],
  onConflict = mergeOf(name),
): D1PreparedStatement[] {
  if (rows.length === 0) return [];
  const cells = Object.keys(TABLES[name].columns).map((_, index) => `value ->> ${index}`);
  const sql = `INSERT INTO journal_${name} SELECT ${cells} FROM json_each(?) WHERE true ${onConflict}`;
  return inParts(listsOf(name, rows)).map(({ json }) => db.prepare(sql).bind(json));
}

/** The most that D1 counts for inserting these rows: one for each, and one for each index that it enters. */
export function costOf(name: TableName, rows: JsonObject[]): number {
  const { indexes = [] }: Table = TABLES[name];
  let cost = rows.length;
  for (const column of indexes) cost += rows.filter((row) => row[column] !== null).length;
  return cost;
}

export function rowsWrittenBy(results: D1Result[]): number {
  return results.reduce((sum, { meta }) => sum + meta.rows_written, 0);
}
