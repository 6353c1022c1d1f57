import * as z from "zod/mini";
import type { JsonObject } from "../../util/json.ts";
import type { Period } from "../queries.ts";
import { inHours, select } from "../queries.ts";

/** What can be taken out of an error. A group stores them as bits in this order, so only ever add to the end. */
export const REMOVED_KINDS = ["stack", "class", "runtime", "server", "sql", "address", "credential", "path", "dump"];
const MAX_ACCOUNTS = 100;

const groupRow = z.object({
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
export type GroupRow = z.output<typeof groupRow>;

export interface GroupQuery extends Period {
  id?: string;
  account?: string;
  /** Only those that first failed in the period. */
  isNew?: boolean;
  offset: number;
  limit: number;
}

export function bitsOf(kinds: string[]): number {
  return kinds.reduce((bits, kind) => bits | (1 << REMOVED_KINDS.indexOf(kind)), 0);
}

export function kindsOf(bits: number): string[] {
  return REMOVED_KINDS.filter((_, index) => bits & (1 << index));
}

/** The groups that failed in a period, most frequent first. */
export async function readGroups(db: D1Database, query: GroupQuery): Promise<GroupRow[]> {
  const { id, account, offset, limit } = query;
  const ownSample = account === undefined ? "" : "AND +r.account = ?1";
  const sql = `SELECT *, (SELECT id FROM journal_requests r WHERE group_id = page.id ${ownSample} ORDER BY id DESC LIMIT 1) AS sample_request_id
    FROM (SELECT g.*, sum(count) AS count, count(DISTINCT nullif(account, '')) AS accounts
      FROM journal_groups g CROSS JOIN journal_failures ON group_id = g.id WHERE {}
      GROUP BY g.id ORDER BY count DESC, g.id LIMIT ${limit} OFFSET ${offset}) page ORDER BY count DESC, id`;
  const rows = await select(db, sql, [
    ["account = ?", account],
    ["g.id = ?", id],
    ["first_seen >= ?", query.isNew ? query.since : undefined],
    ...inHours(query),
  ]);
  return rows.map((row) => groupRow.parse(row));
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
