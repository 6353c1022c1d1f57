import * as z from "zod/mini";
import { type GatewayError, retryLater } from "../errors/error.ts";
import { mask } from "../secrets/mask.ts";
import { lowestId } from "../util/crypto.ts";
import { isObject, type JsonObject, tryJson } from "../util/json.ts";
import { messageOf } from "../util/text.ts";
import { HOUR_MS } from "../util/time.ts";
import { inParts } from "./statements.ts";
import { dayOf, hourOf, SUMS } from "./tables.ts";

const MAX_ACCOUNTS = 100;

type Value = string | number;
/** A condition with one `?`, and its value. It is left out where the value is undefined. */
export type Condition = [sql: string, value: Value | undefined];

export interface Period {
  since: number;
  until?: number;
}

export interface PagedPeriod extends Period {
  offset: number;
  limit: number;
}

/** For what D1 has thrown. Only admins read the journal, and its words tell them what to mend. */
export function unreadable(error: unknown, secrets: string[] = []): GatewayError {
  const cause = mask(messageOf(error), secrets).replace(/\.$/, "");
  return retryLater("service_unavailable", 1000, { message: `The journal cannot be read: ${cause}.`, note: cause });
}

/** Runs `sql` with the conditions in place of its `{}`. Users' text is only ever a bound value. */
export async function select(db: D1Database, sql: string, conditions: Condition[]): Promise<JsonObject[]> {
  const used = conditions.filter(([, value]) => value !== undefined);
  const where = used.map(([text], index) => text.replace("?", `?${index + 1}`)).join(" AND ") || "true";
  try {
    const statement = db.prepare(sql.replaceAll("{}", where)).bind(...used.map(([, value]) => value));
    return (await statement.all()).results;
  } catch (error) {
    throw unreadable(error);
  }
}

/** The whole hours that a period touches. */
export function inHours({ since, until }: Period): Condition[] {
  return [
    ["hour >= ?", hourOf(since)],
    ["hour < ?", until],
  ];
}

interface RecordPage {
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
  const sql = `SELECT id, record FROM journal_${table} WHERE {} ORDER BY id DESC LIMIT ${limit + 1}`;
  const rows = await select(db, sql, conditions);
  const page = rows.slice(0, limit);
  return {
    records: page.map(({ record }) => tryJson(String(record))).filter(isObject),
    next: rows.length > limit ? String(page.at(-1)?.id) : null,
  };
}

export function requestsSince(time: number): Condition {
  return ["id >= ?", `req_${lowestId(time)}`];
}

interface UsageQuery extends PagedPeriod {
  by: "account" | "key" | "endpoint" | "hour";
  account?: string;
}

export const usageRow = z.object({
  name: z.union([z.string(), z.number()]),
  account: z.optional(z.string()),
  /** In the order of `SUMS`. */
  sums: z.pipe(
    z.transform((text) => tryJson(String(text))),
    z.array(z.number()),
  ),
});
export type UsageRow = z.output<typeof usageRow>;

/** Rows for `usageRow` to parse: by the hour, or else busiest first. */
export function readUsage(db: D1Database, query: UsageQuery): Promise<JsonObject[]> {
  const { by, account, offset, limit } = query;
  const isOfCallers = by === "account" || by === "key" || account !== undefined;
  // Going through the callers reads each one's hours alone, and in the order in which they are grouped.
  const source = isOfCallers
    ? "journal_callers c CROSS JOIN journal_counts USING (account, key_id)"
    : "journal_endpoints";
  const name = { account: "c.account", key: "c.key_id", endpoint: "endpoint", hour: "hour" }[by];
  const owner = by === "key" ? "c.account," : "";
  const sums = SUMS.map((column) => `sum(${column})`);
  const order = by === "hour" ? "name" : "sum(requests) DESC, name";
  const sql = `SELECT ${owner} ${name} AS name, json_array(${sums}) AS sums FROM ${source}
    WHERE {} GROUP BY ${owner} ${name} ORDER BY ${order} LIMIT ${limit} OFFSET ${offset}`;
  return select(db, sql, [...inHours(query), ["c.account = ?", account]]);
}

const gapsRow = z.object({
  uncounted: z.number(),
  unrecorded: z.number(),
  paused_at: z.nullable(z.number()),
  evicted_before: z.nullable(z.number()),
});

/** What is missing from a period: requests that are in no figure or have no record, its last pause, and evictions. */
export async function readGaps(db: D1Database, period: Period): Promise<z.output<typeof gapsRow>> {
  const { since, until = Number.MAX_SAFE_INTEGER } = period;
  const sql = `SELECT total(uncounted) AS uncounted, total(unrecorded) AS unrecorded,
    (SELECT max(paused_at) FROM journal_pauses WHERE day >= ${dayOf(since)} AND paused_at < ${until}) AS paused_at,
    (SELECT evicted_before FROM journal_tally WHERE evicted_before > ${since}) AS evicted_before
    FROM journal_gaps WHERE {}`;
  const [gaps] = await select(db, sql, inHours(period));
  return gapsRow.parse(gaps);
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

/** Those of these endpoints that have been met in the last day, so that an isolate files requests where others do. */
export async function readKnownEndpoints(db: D1Database, endpoints: string[], now: number): Promise<string[]> {
  if (endpoints.length === 0) return [];
  // Naming each hour finds an endpoint by the table's key, without reading the others.
  const hours = Array.from({ length: 25 }, (_, ago) => hourOf(now) - ago * HOUR_MS);
  const sql = `SELECT value FROM json_each(?)
    WHERE EXISTS (SELECT 1 FROM journal_endpoints WHERE hour IN (${hours}) AND endpoint = value)`;
  const found = await db.batch<{ value: string }>(inParts(endpoints).map(({ json }) => db.prepare(sql).bind(json)));
  return found.flatMap(({ results }) => results.map(({ value }) => value));
}

export const groupRow = z.object({
  id: z.string(),
  endpoint: z.string(),
  status: z.number(),
  code: z.nullable(z.string()),
  message: z.string(),
  refused: z.number(),
  removed: z.number(),
  first_seen: z.number(),
  last_seen: z.number(),
  count: z.number(),
  accounts: z.number(),
  sample_request_id: z.nullable(z.string()),
});

export interface GroupQuery extends Period {
  id?: string;
  account?: string;
  /** Only those that first failed in the period. */
  isNew?: boolean;
}

/** The groups that failed in a period, most frequent first, for `groupRow` to parse. */
export function readGroups(db: D1Database, query: GroupQuery & PagedPeriod): Promise<JsonObject[]> {
  const { id, account, offset, limit } = query;
  const ownSample = account === undefined ? "" : "AND +r.account = ?1";
  const sql = `SELECT *, (SELECT id FROM journal_requests r WHERE group_id = page.id ${ownSample} ORDER BY id DESC LIMIT 1) AS sample_request_id
    FROM (SELECT g.*, sum(count) AS count, count(DISTINCT nullif(account, '')) AS accounts
      FROM journal_groups g CROSS JOIN journal_failures ON group_id = g.id WHERE {}
      GROUP BY g.id ORDER BY count DESC, g.id LIMIT ${limit} OFFSET ${offset}) page ORDER BY count DESC, id`;
  return select(db, sql, [
    ["account = ?", account],
    ["g.id = ?", id],
    ["first_seen >= ?", query.isNew ? query.since : undefined],
    ...inHours(query),
  ]);
}

/** Each group's failures by the hour. */
export function readGroupHours(db: D1Database, ids: string[], query: GroupQuery): Promise<JsonObject[]> {
  const sql = "SELECT group_id, hour, sum(count) AS count FROM journal_failures WHERE {} GROUP BY group_id, hour";
  return select(db, sql, [
    ["group_id IN (SELECT value FROM json_each(?))", JSON.stringify(ids)],
    ["account = ?", query.account],
    ...inHours(query),
  ]);
}

/** The accounts that a group hit most. */
export function readGroupAccounts(db: D1Database, id: string, period: Period): Promise<JsonObject[]> {
  const sql = `SELECT nullif(account, '') AS account, sum(count) AS count FROM journal_failures WHERE {}
    GROUP BY account ORDER BY count DESC, account LIMIT ${MAX_ACCOUNTS}`;
  return select(db, sql, [["group_id = ?", id], ...inHours(period)]);
}
