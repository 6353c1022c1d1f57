import { Hono } from "hono/tiny";
import { type Condition, readRecords } from "../journal/queries.ts";
import { type AdminContext, type AdminEnv, validate } from "./context.ts";
import { journalOf, pauseOf } from "./journal-access.ts";
import { checked, type Stored } from "./paging.ts";
import type * as answers from "./schemas/answers.ts";
import * as inputs from "./schemas/inputs.ts";
import { isKeyId } from "./schemas/terms.ts";

/** A revocation that was made without its lock is sent by each try, since none can tell that an earlier one arrived. */
const NO_REPEATED_REVOCATION: Condition = [
  `(record ->> 'action' IS NOT 'key_revoked' OR ? IS NOT (SELECT earlier.record ->> 'action' FROM journal_changes earlier
    WHERE earlier.key_id = journal_changes.key_id AND earlier.id < journal_changes.id ORDER BY earlier.id DESC LIMIT 1))`,
  "key_revoked",
];

/** A rotation is stored under the old key, and is the start of the new one too. Its account's index finds it sooner. */
async function ofKey({ ctx, records }: AdminContext, id: string | undefined): Promise<Condition[]> {
  if (id === undefined) return [];
  const key = isKeyId(id) ? await records.keys.read(ctx.env, id).catch(() => undefined) : undefined;
  return [
    ["account = ?", key?.account],
    ["? IN (key_id, record ->> 'new_key_id')", id],
  ];
}

export const auditRoutes = new Hono<AdminEnv>().get("/", validate("query", inputs.changesQuery), async (c) => {
  const { account, key_id, cursor, limit } = c.req.valid("query");
  const conditions: Condition[] = [
    ["account = ?", account],
    ...(await ofKey(c.env, key_id)),
    ["id < ?", checked(cursor, /^[\dA-Z]{27}$/)],
    NO_REPEATED_REVOCATION,
  ];
  const { records, next } = await readRecords(await journalOf(c.env), "changes", conditions, limit);
  const pause = await pauseOf(c.env);
  return c.json({ changes: records, next_cursor: next, ...pause } satisfies Stored<answers.ChangesPage, "changes">);
});
