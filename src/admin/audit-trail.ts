import { Hono } from "hono/tiny";
import { type Condition, readRecords } from "../journal/queries.ts";
import { type AdminEnv, validate } from "./context.ts";
import { journalOf } from "./journal-access.ts";
import { checked, type Stored } from "./paging.ts";
import type * as answers from "./schemas/answers.ts";
import * as inputs from "./schemas/inputs.ts";

export const auditRoutes = new Hono<AdminEnv>().get("/", validate("query", inputs.changesQuery), async (c) => {
  const { account, key_id, cursor, limit } = c.req.valid("query");
  const conditions: Condition[] = [
    ["account = ?", account],
    ["key_id = ?", key_id],
    ["id < ?", checked(cursor, /^[\dA-Z]{27}$/)],
  ];
  const { records, next } = await readRecords(await journalOf(c.env), "changes", conditions, limit);
  return c.json({ changes: records, next_cursor: next } satisfies Stored<answers.ChangesPage, "changes">);
});
