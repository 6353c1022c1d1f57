import { Hono } from "hono/tiny";
import { type Condition, readRecords } from "../journal/queries.ts";
import { type AdminContext, type AdminEnv, validate } from "./context.ts";
import { journalOf } from "./journal-access.ts";
import { checked, type Stored } from "./paging.ts";
import type * as answers from "./schemas/answers.ts";
import * as inputs from "./schemas/inputs.ts";
import { isKeyId } from "./schemas/terms.ts";

/** While the locks are out of reach, a second try cannot tell that the first has revoked the key, and records it too. */
const NO_REPEATED_REVOCATION: Condition = [
  `(record ->> 'action' IS NOT 'key_revoked' OR NOT EXISTS (SELECT 1 FROM journal_changes earlier
    WHERE earlier.key_id = journal_changes.key_id AND earlier.id < journal_changes.id
    AND earlier.record ->> 'action' = 'key_revoked'
    AND unixepoch(journal_changes.record ->> 'time') - unixepoch(earlier.record ->> 'time') < ?))`,
  3600,
];

/** A rotation is stored under the old key, and is the start of the new one too. Its account's index finds it. */
async function ofKey({ ctx, records }: AdminContext, id: string | undefined): Promise<Condition[]> {
  if (id === undefined) return [];
  const key = isKeyId(id) && ctx.env.GATEWAY_KV ? await records.keys.read(ctx.env, id) : undefined;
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
  return c.json({ changes: records, next_cursor: next } satisfies Stored<answers.ChangesPage, "changes">);
});
