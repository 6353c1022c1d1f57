import { Hono } from "hono/tiny";
import { refusal } from "../errors/error.ts";
import { kindsOf } from "../journal/error-groups.ts";
import type { Condition, GroupQuery, UsageRow } from "../journal/queries.ts";
import {
  groupRow,
  readGroupAccounts,
  readGroupHours,
  readGroups,
  readRecords,
  readUsage,
  requestsSince,
  usageRow,
} from "../journal/queries.ts";
import { LATENCY_BOUNDS } from "../journal/tables.ts";
import { timeOfId } from "../util/crypto.ts";
import { isString } from "../util/json.ts";
import { HOUR_MS } from "../util/time.ts";
import { type AdminContext, type AdminEnv, validate } from "./context.ts";
import { gapsOf, isoOf, journalOf } from "./journal-access.ts";
import { checked, type Stored } from "./paging.ts";
import type * as answers from "./schemas/answers.ts";
import * as inputs from "./schemas/inputs.ts";
import { stablePage } from "./stable-pages.ts";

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

async function groupsJson(
  db: D1Database,
  stored: unknown[],
  asked: GroupQuery,
  withHours: boolean,
): Promise<answers.Group[]> {
  const rows = stored.map((row) => groupRow.parse(row));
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

async function whyMissing(admin: AdminContext, db: D1Database, id: string): Promise<string> {
  if (!/^req_[\dA-HJKMNP-TV-Z]{26}$/.test(id))
    return "This is not a request id. One is req_ and 26 letters and digits.";
  const time = timeOfId(id.slice("req_".length));
  const ageMs = Date.now() - time;
  if (ageMs > admin.ctx.config.retainMs) return "This request id is too old: the journal no longer has its day.";
  // A pause starts with a batch that is dropped, and a request may have begun long before its batch.
  const { paused_at, evicted_before, write_error } = await gapsOf(admin, db, { since: time, until: time + HOUR_MS });
  const causes = [
    paused_at && `it reached journal.dailyRows at ${paused_at}, and paused for that UTC day`,
    evicted_before && `its database was full, and requests from before ${evicted_before} were deleted to make room`,
    write_error && `it cannot be written (${write_error})`,
  ].filter(Boolean);
  if (causes.length > 0)
    return `The journal has no record with this id, but may have missed a failure: ${causes.join("; ")}.`;
  const late = ageMs > 10_000 ? "" : " It can also take 10 s to arrive.";
  return `The journal has no record with this id, so the request succeeded or was only counted.${late}`;
}

export const journalRoutes = new Hono<AdminEnv>()
  .get("/requests/:id", async (c) => {
    const id = c.req.param("id");
    const db = await journalOf(c.env);
    const [record] = (await readRecords(db, "requests", [["id = ?", id]], 1)).records;
    if (!record) throw refusal("not_found", { message: await whyMissing(c.env, db, id) });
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
    const gaps = await gapsOf(c.env, db, { since });
    return c.json({ requests: records, next_cursor: next, ...gaps } satisfies Stored<answers.RequestsPage, "requests">);
  })
  .get("/errors", validate("query", inputs.groupsQuery), async (c) => {
    const { account, since, until, hours, new: onlyNew, cursor, limit } = c.req.valid("query");
    const filters = { account, until, isNew: onlyNew === "true" };
    const db = await journalOf(c.env);
    const page = await stablePage(c.env, db, {
      name: ["errors", account, filters.isNew],
      cursor,
      since,
      limit,
      read: (range) => readGroups(db, { ...filters, ...range }),
    });
    const asked = { ...filters, since: page.since };
    const groups = await groupsJson(db, page.rows, asked, hours === "true");
    const gaps = await gapsOf(c.env, db, asked);
    return c.json({ groups, next_cursor: page.next_cursor, ...gaps } satisfies answers.GroupsPage);
  })
  .get("/errors/:id", validate("query", inputs.groupQuery), async (c) => {
    const { since, until } = c.req.valid("query");
    const asked = { id: c.req.param("id"), since, until, offset: 0, limit: 1 };
    const db = await journalOf(c.env);
    const [group] = await groupsJson(db, await readGroups(db, asked), asked, true);
    const { paused_at } = await gapsOf(c.env, db, asked);
    if (!group) {
      const pause = paused_at ? ` The journal reached journal.dailyRows at ${paused_at}, and paused.` : "";
      throw refusal("not_found", { message: `No error group with this id has failed in this period.${pause}` });
    }
    const accounts = (await readGroupAccounts(db, asked.id, asked)).map(({ account, count }) => ({
      account: isString(account) ? account : null,
      count: Number(count),
    }));
    return c.json({ ...group, top_accounts: accounts, paused_at } satisfies answers.GroupDetail);
  })
  .get("/usage", validate("query", inputs.usageQuery), async (c) => {
    const { by, account, since, until, cursor, limit } = c.req.valid("query");
    const db = await journalOf(c.env);
    const page = await stablePage(c.env, db, {
      name: ["usage", by, account],
      cursor,
      since,
      limit,
      read: (range) => readUsage(db, { by, account, until, ...range }),
    });
    const rows = page.rows.map((row) => usageJson(usageRow.parse(row)));
    const gaps = await gapsOf(c.env, db, { since: page.since, until });
    return c.json({ rows, next_cursor: page.next_cursor, ...gaps } satisfies answers.UsagePage);
  });
