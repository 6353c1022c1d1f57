import { Hono } from "hono/tiny";
import * as z from "zod/mini";
import { AccountClient } from "../accounts/client.ts";
import type { AccountRecord } from "../accounts/records.ts";
import { refusal } from "../errors/error.ts";
import { mapInTurns } from "../storage/calls.ts";
import { listAccountIds } from "./account-list.ts";
import { type AdminContext, type AdminEnv, audit, badField, validate } from "./context.ts";
import { editRecord, notify } from "./edit.ts";
import { listKeyIds } from "./kv-lists.ts";
import type { Account, AccountSettings, AccountsPage, Balance } from "./schemas/answers.ts";
import { accountChange, accountsQuery, creditChange } from "./schemas/inputs.ts";
import { accountId } from "./schemas/terms.ts";

/** An account needs no record: issuing a key writes none, so it can never overwrite one that KV has yet to show. */
const UNRECORDED: AccountRecord = { v: 1, rev: 0, plan: null, status: "active" };

const idParam = validate("param", z.object({ id: accountId }));

async function accountJson(
  { ctx }: AdminContext,
  id: string,
  { plan, status } = UNRECORDED,
): Promise<Required<Account>> {
  const { env, config } = ctx;
  const { credits = 0, used = 0 } = env.LIMITER ? await new AccountClient(env, id).usage() : {};
  const quota = plan === null ? undefined : config.plans.get(plan)?.monthlyQuota;
  return { id, plan, status, credits, quota_used: used, quota_limit: quota ?? null };
}

async function hasKeys({ ctx }: AdminContext, account: string): Promise<boolean> {
  return (await listKeyIds(ctx.env, { account, limit: 1 })).ids.length > 0;
}

async function hasSettingsOrKeys(admin: AdminContext, id: string): Promise<boolean> {
  const { env } = admin.ctx;
  if (env.GATEWAY_KV === undefined) return false;
  return (await admin.records.accounts.read(env, id)) !== undefined || hasKeys(admin, id);
}

export const accountRoutes = new Hono<AdminEnv>()
  .put("/:id", idParam, validate("json", accountChange), async (c) => {
    const { id } = c.req.valid("param");
    const change = c.req.valid("json");
    const { plans } = c.env.ctx.config;
    if (typeof change.plan === "string" && !plans.has(change.plan)) {
      const names = [...plans.keys()].join(", ") || "there are none";
      throw badField("plan", `Must be one of the configured plans: ${names}`);
    }
    const { rev, plan, status } = await editRecord(c.env, c.env.records.accounts, id, (account = UNRECORDED) => ({
      ...account,
      plan: change.plan === undefined ? account.plan : change.plan,
      status: change.status ?? account.status,
    }));
    await notify(c.env, id, { account: { rev, plan, status } });
    audit(c.env, "account_updated", { account: id, plan: plan ?? undefined, status });
    return c.json({ id, plan, status } satisfies AccountSettings);
  })
  .get("/", validate("query", accountsQuery), async (c) => {
    const { cursor, limit } = c.req.valid("query");
    const { ids, next } = await listAccountIds(c.env, cursor, limit);
    const records = await c.env.records.accounts.readMany(c.env.ctx.env, ids);
    const accounts = await mapInTurns(ids, (id, index) => accountJson(c.env, id, records[index]));
    return c.json({ accounts, next_cursor: next } satisfies AccountsPage);
  })
  .get("/:id", idParam, async (c) => {
    const { id } = c.req.valid("param");
    const { ctx, records } = c.env;
    const record = await records.accounts.read(ctx.env, id);
    const account = await accountJson(c.env, id, record);
    // An earlier release put an account that has only credits in no list.
    if (!record && account.credits > 0) await records.markFunded(ctx.env, id).catch(() => {});
    const exists =
      record || account.credits > 0 || (await records.funded.read(ctx.env, id)) || (await hasKeys(c.env, id));
    if (!exists) throw refusal("not_found", { message: "No account has this id." });
    return c.json(account);
  })
  .post("/:id/credits", idParam, validate("json", creditChange), async (c) => {
    const { id } = c.req.valid("param");
    const { amount, reference } = c.req.valid("json");
    const { ctx, records } = c.env;
    const wasKnown = amount < 0 || (await hasSettingsOrKeys(c.env, id));
    // The mark first: a balance that is in no list would be in no backup.
    if (amount > 0) await records.markFunded(ctx.env, id);
    const change = { amount, reference, by: ctx.id };
    const { credits, outcome, isFirst = false } = await new AccountClient(ctx.env, id).changeCredits(change);
    if (outcome === "too_large") throw badField("amount", "Would make the balance too large");
    if (outcome === "too_low")
      throw refusal("conflict", {
        message: `The account has only ${credits} credits that are not reserved.`,
        details: { credits },
      });
    const applied = outcome === "applied";
    if (applied)
      audit(c.env, amount > 0 ? "credits_added" : "credits_removed", { account: id, amount, reference, credits });
    return c.json({ credits, applied, created: isFirst && !wasKnown } satisfies Required<Balance>);
  });
