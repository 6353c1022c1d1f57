import { Hono } from "hono/tiny";
import * as z from "zod/mini";
import { AccountClient } from "../accounts/client.ts";
import type { AccountRecord } from "../accounts/records.ts";
import { refusal } from "../errors/error.ts";
import { mapInTurns } from "../storage/calls.ts";
import { withFields } from "../storage/limiter/outbox.ts";
import { sha256 } from "../util/crypto.ts";
import { listAccountIds } from "./account-list.ts";
import { type AdminContext, type AdminEnv, badField, validate } from "./context.ts";
import { withRecord } from "./edit.ts";
import { listKeyIds } from "./kv-lists.ts";
import { notifyOfAccount } from "./notify.ts";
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

/** Stands for the client's Idempotency-Key, by which it can tell its own second try from a reference used before. */
async function callOf({ ctx }: AdminContext): Promise<string | undefined> {
  const key = ctx.request.headers.get("idempotency-key");
  return key ? (await sha256(key)).slice(0, 16) : undefined;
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
    const saved = await withRecord(c.env, c.env.records.accounts, id, (locked) => {
      const account = locked.current ?? { ...UNRECORDED, listedAt: Date.now() };
      const { plan = account.plan, status = account.status } = change;
      const entry = c.env.audit.entry("account_updated", { account: id, plan: plan ?? undefined, status });
      return locked.save({ ...account, plan, status }, { entry });
    });
    await notifyOfAccount(c.env, id, saved);
    return c.json({ id, plan: saved.plan, status: saved.status } satisfies AccountSettings);
  })
  .get("/", validate("query", accountsQuery), async (c) => {
    const { cursor, limit } = c.req.valid("query");
    const { ids, next } = await listAccountIds(c.env, cursor, limit, "once");
    const records = await c.env.records.accounts.readMany(c.env.ctx.env, ids);
    const accounts = await mapInTurns(ids, (id, index) => accountJson(c.env, id, records[index]));
    return c.json({ accounts, next_cursor: next } satisfies AccountsPage);
  })
  .get("/:id", idParam, async (c) => {
    const { id } = c.req.valid("param");
    const { ctx, records } = c.env;
    const record = await records.accounts.read(ctx.env, id);
    const account = await accountJson(c.env, id, record);
    const hasHoldings = account.credits > 0 || account.quota_used > 0;
    // An earlier release put an account that has nothing else in no list.
    if (!record && hasHoldings) await records.mark(ctx.env, id).catch(() => {});
    const exists = record || hasHoldings || (await records.marks.read(ctx.env, id)) || (await hasKeys(c.env, id));
    if (!exists) throw refusal("not_found", { message: "No account has this id." });
    return c.json(account);
  })
  .post("/:id/credits", idParam, validate("json", creditChange), async (c) => {
    const { id } = c.req.valid("param");
    const { amount, reference } = c.req.valid("json");
    const { ctx, records, audit } = c.env;
    const wasKnown = amount < 0 || (await hasSettingsOrKeys(c.env, id));
    // The mark first: a balance that is in no list would be in no backup.
    if (amount > 0) await records.mark(ctx.env, id);
    const change = { amount, reference, by: ctx.id, call: await callOf(c.env) };
    const entry = audit.entry(amount > 0 ? "credits_added" : "credits_removed", { account: id, amount, reference });
    const result = await new AccountClient(ctx.env, id).changeCredits(change, entry);
    const { credits, outcome, isFirst = false } = result;
    if (outcome === "too_large") throw badField("amount", "Would make the balance too large");
    if (outcome === "too_low")
      throw refusal("conflict", {
        message: `The account has only ${credits} credits that are not reserved.`,
        details: { credits },
      });
    const applied = outcome === "applied";
    if (applied) audit.madeByObject(withFields(entry, { credits }), result);
    const answer = { credits, applied, created: isFirst && !wasKnown } satisfies Required<Omit<Balance, "retried">>;
    return c.json(result.isRetry ? { ...answer, retried: true } : answer);
  });
