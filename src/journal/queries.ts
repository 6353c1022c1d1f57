import * as z from "zod/mini";
import { lowestId } from "../util/crypto.ts";
import type { JsonObject } from "../util/json.ts";
import { isObject, tryJson } from "../util/json.ts";
import { hourOf, SUMS } from "./tables.ts";

type Value = string | number;
/** A condition with one `?`, and its value. It is left out where the value is undefined. */
export type Condition = [sql: string, value: Value | undefined];

export interface Period {
  since: number;
  until?: number;
}

/** Runs `sql` with the conditions in place of its `{}`. Users' text is only ever a bound value. */
export async function select(db: D1Database, sql: string, conditions: Condition[]): Promise<JsonObject[]> {
  const used = conditions.filter(([, value]) => value !== undefined);
  const where = used.map(([text], index) => text.replace("?", `?${index + 1}`)).join(" AND ") || "true";
  const statement = db.prepare(sql.replaceAll("{}", where)).bind(...used.map(([, value]) => value));
  return (await statement.all()).results;
}

/** The whole hours that a period touches. */
export function inHours({ since, until }: Period): Condition[] {
  return [
    ["hour >= ?", hourOf(since)],
    ["hour < ?", until],
  ];
}

export interface RecordPage {
  records: JsonObject[];
  /** The id to go on from, if there are more. */
  next: string | null;
}

/** A page of requests or changes, newest first. */
export async function readRecords(
  db: D1Database,
  table: "requests" | "changes",
  conditions: Condition[],
  limit: number,
): Promise<RecordPage> {
  const rows = await select(
    db,
    `SELECT id, record FROM journal_${table} WHERE {} ORDER BY id DESC LIMIT ${limit + 1}`,
    conditions,
  );
  const page = rows.slice(0, limit);
  return {
    records: page.map(({ record }) => tryJson(String(record))).filter(isObject),
    next: rows.length > limit ? String(page.at(-1)?.id) : null,
  };
}

export function requestsSince(time: number): Condition {
  return ["id >= ?", `req_${lowestId(time)}`];
}

export const USAGE_BY = ["account", "key", "endpoint", "hour"] as const;

export interface UsageQuery extends Period {
  by: (typeof USAGE_BY)[number];
  account?: string;
  offset: number;
  limit: number;
}

const usageRow = z.object({
  name: z.union([z.string(), z.number()]),
  account: z.optional(z.string()),
  sums: z.string(),
});

export interface UsageRow {
  name: Value;
  account?: string;
  sums: number[];
}

export async function readUsage(db: D1Database, query: UsageQuery): Promise<UsageRow[]> {
  const { by, account, offset, limit } = query;
  const isOfCallers = by === "account" || by === "key" || account !== undefined;
  // Going through the callers reads each one's hours alone, and in the order in which they are grouped.
  const source = isOfCallers
    ? "journal_callers c CROSS JOIN journal_counts USING (account, key_id)"
    : "journal_endpoints";
  const name = { account: "c.account", key: "c.key_id", endpoint: "endpoint", hour: "hour" }[by];
  const owner = by === "key" ? "c.account," : "";
  const sql = `SELECT ${owner} ${name} AS name, json_array(${SUMS.map((column) => `sum(${column})`)}) AS sums FROM ${source}
    WHERE {} GROUP BY ${owner} ${name} ORDER BY ${by === "hour" ? "" : "sum(requests) DESC,"} name LIMIT ${limit} OFFSET ${offset}`;
  const rows = await select(db, sql, [...inHours(query), ["c.account = ?", account]]);
  return rows
    .map((row) => usageRow.parse(row))
    .map((row) => ({ ...row, sums: z.array(z.number()).parse(JSON.parse(row.sums)) }));
}

/** The requests of a period that are in no figure, and the failures that have no record of their own. */
export async function readGaps(db: D1Database, period: Period): Promise<JsonObject> {
  const sql = "SELECT total(uncounted) AS uncounted, total(unrecorded) AS unrecorded FROM journal_gaps WHERE {}";
  const [gaps = {}] = await select(db, sql, inHours(period));
  return gaps;
}

/** When each of these keys was last let in, by id. */
export async function readLastUses(
  db: D1Database,
  keys: [account: string, id: string][],
): Promise<Map<unknown, number>> {
  const sql = "SELECT key_id, used_at FROM journal_callers WHERE used_at > 0 AND {}";
  const rows = await select(db, sql, [
    ["(account, key_id) IN (SELECT value ->> 0, value ->> 1 FROM json_each(?))", JSON.stringify(keys)],
  ]);
  return new Map(rows.map(({ key_id, used_at }) => [key_id, Number(used_at)]));
}
