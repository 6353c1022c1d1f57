import { zValidator } from "@hono/zod-validator";
import { Hono } from "hono/tiny";
import * as z from "zod/mini";
import { refusal } from "../errors/error.ts";
import { SLOTS } from "../journal/evidence.ts";
import { readEvidence, readExtent } from "../journal/queries/evidence.ts";
import type { GroupQuery, GroupRow } from "../journal/queries/groups.ts";
import { kindsOf, readGroupAccounts, readGroupHours, readGroups } from "../journal/queries/groups.ts";
import type { Condition, UsageRow } from "../journal/queries/read.ts";
import { readGaps, readRecords, readUsage, requestsSince, USAGE_BY } from "../journal/queries/read.ts";
import { LATENCY_BOUNDS } from "../journal/tables.ts";
import { lowestId } from "../util/crypto.ts";
import type { JsonObject } from "../util/json.ts";
import { tryJson } from "../util/json.ts";
import { type AdminEnv, pageLimit, throwIfInvalid } from "./context.ts";
import { isoOf, journalOf, moment, since } from "./journal-access.ts";
import { accountId } from "./schemas/terms.ts";

const text = z.optional(z.string().check(z.maxLength(300)));
const account = z.optional(accountId);
const period = { since, until: z.optional(moment) };

function query<Shape extends z.core.$ZodLooseShape>(shape: Shape) {
  return zValidator("query", z.object({ cursor: text, ...shape }), throwIfInvalid("query"));
}

function checked(cursor: string | undefined, shape: RegExp): string | undefined {
  if (cursor && !shape.test(cursor)) throw refusal("invalid_cursor");
  return cursor || undefined;
}

/** Sums have no id to go on from, so their cursor counts rows. One more is asked for, to tell whether there are more. */
function pageAt(cursor: string | undefined, limit: number): { offset: number; limit: number } {
  return { offset: Number(checked(cursor, /^\d{1,9}$/) ?? 0), limit: limit + 1 };
}

function nextCursor(rows: unknown[], { offset, limit }: { offset: number; limit: number }): string | null {
  return rows.length < limit ? null : String(offset + limit - 1);
}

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

function usageJson({ name, account, sums }: UsageRow): JsonObject {
  const [requests, errors, refused, credits, ...buckets] = sums;
  return {
    name: typeof name === "number" ? isoOf(name) : name || null,
    account: account === "" ? null : account,
    ...{ requests, errors, refused, credits, p50_ms: percentile(buckets, 0.5), p99_ms: percentile(buckets, 0.99) },
  };
}

async function groupsJson(
  db: D1Database,
  rows: GroupRow[],
  asked: GroupQuery,
  withHours: boolean,
): Promise<JsonObject[]> {
  const ids = rows.map(({ id }) => id);
  const hours = withHours ? Map.groupBy(await readGroupHours(db, ids, asked), ({ group_id }) => group_id) : undefined;
  return rows.map((row) => ({
    ...row,
    refused: row.refused > 0,
    removed: kindsOf(row.removed),
    is_new: row.first_seen >= asked.since,
    first_seen: isoOf(row.first_seen),
    last_seen: isoOf(row.last_seen),
    hours: hours?.get(row.id)?.map(({ hour, count }) => ({ hour: isoOf(Number(hour)), count })),
  }));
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
  .get("/requests", query({ account, code: text, group: text, since, limit: pageLimit(50, 100) }), async (c) => {
    const asked = c.req.valid("query");
    const conditions: Condition[] = [
      ["account = ?", asked.account],
      ["code = ?", asked.code],
      ["group_id = ?", asked.group],
      ["id < ?", checked(asked.cursor, /^req_\w{26}$/)],
      requestsSince(asked.since),
    ];
    const db = await journalOf(c.env);
    const { records, next } = await readRecords(db, "requests", conditions, asked.limit);
    return c.json({ requests: records, next_cursor: next, ...(await readGaps(db, asked)) });
  })
  .get("/errors", query({ account, ...period, hours: text, new: text, limit: pageLimit(100, 1000) }), async (c) => {
    const { cursor, limit, hours, new: onlyNew, ...rest } = c.req.valid("query");
    const asked = { ...rest, isNew: onlyNew === "true", ...pageAt(cursor, limit) };
    const db = await journalOf(c.env);
    const rows = await readGroups(db, asked);
    const groups = await groupsJson(db, rows.slice(0, limit), asked, hours === "true");
    return c.json({ groups, next_cursor: nextCursor(rows, asked), ...(await readGaps(db, asked)) });
  })
  .get("/errors/:id", query(period), async (c) => {
    const asked = { ...c.req.valid("query"), id: c.req.param("id"), offset: 0, limit: 1 };
    const db = await journalOf(c.env);
    const [group] = await groupsJson(db, await readGroups(db, asked), asked, true);
    if (!group) throw refusal("not_found", { message: "No error group with this id has failed in this period." });
    return c.json({ ...group, top_accounts: await readGroupAccounts(db, asked.id, asked) });
  })
  .get(
    "/usage",
    query({ by: z._default(z.enum(USAGE_BY), "account"), account, ...period, limit: pageLimit(1000, 10_000) }),
    async (c) => {
      const { cursor, limit, ...rest } = c.req.valid("query");
      const asked = { ...rest, ...pageAt(cursor, limit) };
      const db = await journalOf(c.env);
      const rows = await readUsage(db, asked);
      return c.json({
        rows: rows.slice(0, limit).map(usageJson),
        next_cursor: nextCursor(rows, asked),
        ...(await readGaps(db, asked)),
      });
    },
  )
  .get("/evidence", query({ ...period, limit: pageLimit(5000, 5000) }), async (c) => {
    const { cursor, limit, ...rest } = c.req.valid("query");
    const asked = { ...rest, ...pageAt(cursor, limit), slots: SLOTS };
    const db = await journalOf(c.env);
    const rows = await readEvidence(db, asked);
    return c.json({
      rows: rows.slice(0, limit).map((row) => ({ ...row, evidence: tryJson(String(row.evidence)) })),
      next_cursor: nextCursor(rows, asked),
      ...(await readExtent(db, asked)),
    });
  })
  .get("/audit", query({ account, key_id: text, limit: pageLimit(50, 100) }), async (c) => {
    const asked = c.req.valid("query");
    const conditions: Condition[] = [
      ["account = ?", asked.account],
      ["key_id = ?", asked.key_id],
      ["id < ?", checked(asked.cursor, /^[\dA-Z]{27}$/)],
    ];
    const { records, next } = await readRecords(await journalOf(c.env), "changes", conditions, asked.limit);
    return c.json({ changes: records, next_cursor: next });
  });
