import { Hono } from "hono/tiny";
import { refusal } from "../errors/error.ts";
import { kindsOf } from "../journal/error-groups.ts";
import type { Condition, GroupQuery, GroupRow, Period, UsageRow } from "../journal/queries.ts";
import {
  readGaps,
  readGroupAccounts,
  readGroupHours,
  readGroups,
  readRecords,
  readUsage,
  requestsSince,
} from "../journal/queries.ts";
import { LATENCY_BOUNDS } from "../journal/tables.ts";
import { lowestId } from "../util/crypto.ts";
import { isString } from "../util/json.ts";
import { type AdminEnv, validate } from "./context.ts";
import { isoOf, journalOf } from "./journal-access.ts";
import { checked, nextCursor, pageAt, type Stored } from "./paging.ts";
import type * as answers from "./schemas/answers.ts";
import * as inputs from "./schemas/inputs.ts";

/** An estimate: within a bucket, requests are taken to be evenly spread. */
function percentile(buckets: number[], share: number): number {
  let rank = buckets.reduce((sum, count) => sum + count, 0) * share;
  for (const [index, count] of buckets.entries()) {
    const low = LATENCY_BOUNDS[index - 1] ?? 0;
    if (count > 0 && rank <= count) return Math.round(low + ((LATENCY_BOUNDS[index] ?? low) - low) * (rank / count));
    rank -= count;
  }
  return 0;
}

function usageJson({ name, account, sums }: UsageRow): answers.Usage {
  const [requests = 0, errors = 0, refused = 0, credits = 0, ...buckets] = sums;
  return {
    name: typeof name === "number" ? isoOf(name) : name || null,
    account: account === "" ? null : account,
    requests,
    errors,
    refused,
    credits,
    p50_ms: percentile(buckets, 0.5),
    p99_ms: percentile(buckets, 0.99),
  };
}

async function gapsJson(db: D1Database, period: Period): Promise<answers.Gaps> {
  const { uncounted, unrecorded } = await readGaps(db, period);
  return { uncounted: Number(uncounted), unrecorded: Number(unrecorded) };
}

async function groupsJson(
  db: D1Database,
  rows: GroupRow[],
  asked: GroupQuery,
  withHours: boolean,
): Promise<answers.Group[]> {
  const ids = rows.map(({ id }) => id);
  const hours = Map.groupBy(withHours ? await readGroupHours(db, ids, asked) : [], ({ group_id }) => group_id);
  return rows.map(
    (row): answers.Group => ({
      ...row,
      refused: row.refused > 0,
      removed: kindsOf(row.removed),
      is_new: row.first_seen >= asked.since,
      first_seen: isoOf(row.first_seen),
      last_seen: isoOf(row.last_seen),
      hours: hours.get(row.id)?.map(({ hour, count }) => ({ hour: isoOf(Number(hour)), count: Number(count) })),
    }),
  );
}

function whyMissing(id: string, retainMs: number): string {
  const isBefore = (agoMs: number): boolean => id < `req_${lowestId(Date.now() - agoMs)}`;
  if (!/^req_[\dA-HJKMNP-TV-Z]{26}$/.test(id))
    return "This is not a request id. One is req_ and 26 letters and digits.";
  if (isBefore(retainMs)) return "This request id is too old: the journal no longer has its day.";
  const late = isBefore(10_000) ? "" : " It can also take 10 s to arrive.";
  return `The journal has no record with this id, so the request succeeded or was only counted.${late}`;
}

export const journalRoutes = new Hono<AdminEnv>()
  .get("/requests/:id", async (c) => {
    const id = c.req.param("id");
    const [record] = (await readRecords(await journalOf(c.env), "requests", [["id = ?", id]], 1)).records;
    if (!record) throw refusal("not_found", { message: whyMissing(id, c.env.ctx.config.retainMs) });
    return c.json(record);
  })
  .get("/requests", validate("query", inputs.requestsQuery), async (c) => {
    const { account, code, group, since, cursor, limit } = c.req.valid("query");
    const conditions: Condition[] = [
      ["account = ?", account],
      ["code = ?", code],
      ["group_id = ?", group],
      ["id < ?", checked(cursor, /^req_\w{26}$/)],
      requestsSince(since),
    ];
    const db = await journalOf(c.env);
    const { records, next } = await readRecords(db, "requests", conditions, limit);
    const gaps = await gapsJson(db, { since });
    return c.json({ requests: records, next_cursor: next, ...gaps } satisfies Stored<answers.RequestsPage, "requests">);
  })
  .get("/errors", validate("query", inputs.groupsQuery), async (c) => {
    const { account, since, until, hours, new: onlyNew, cursor, limit } = c.req.valid("query");
    const asked = { account, since, until, isNew: onlyNew === "true", ...pageAt(cursor, limit) };
    const db = await journalOf(c.env);
    const rows = await readGroups(db, asked);
    const groups = await groupsJson(db, rows.slice(0, limit), asked, hours === "true");
    const gaps = await gapsJson(db, asked);
    return c.json({ groups, next_cursor: nextCursor(rows, asked), ...gaps } satisfies answers.GroupsPage);
  })
  .get("/errors/:id", validate("query", inputs.groupQuery), async (c) => {
    const { since, until } = c.req.valid("query");
    const asked = { id: c.req.param("id"), since, until, offset: 0, limit: 1 };
    const db = await journalOf(c.env);
    const [group] = await groupsJson(db, await readGroups(db, asked), asked, true);
    if (!group) throw refusal("not_found", { message: "No error group with this id has failed in this period." });
    const accounts = (await readGroupAccounts(db, asked.id, asked)).map(({ account, count }) => ({
      account: isString(account) ? account : null,
      count: Number(count),
    }));
    return c.json({ ...group, top_accounts: accounts } satisfies answers.GroupDetail);
  })
  .get("/usage", validate("query", inputs.usageQuery), async (c) => {
    const { by, account, since, until, cursor, limit } = c.req.valid("query");
    const asked = { by, account, since, until, ...pageAt(cursor, limit) };
    const db = await journalOf(c.env);
    const rows = await readUsage(db, asked);
    const usage = rows.slice(0, limit).map(usageJson);
    const gaps = await gapsJson(db, asked);
    return c.json({ rows: usage, next_cursor: nextCursor(rows, asked), ...gaps } satisfies answers.UsagePage);
  });
