import { zValidator } from "@hono/zod-validator";
import { Hono } from "hono/tiny";
import * as z from "zod/mini";
import { refusal } from "../errors/error.ts";
import { ACCOUNT_STATUSES } from "../storage/account-status.ts";
import { accountObjectName, limiterFor } from "../storage/bindings.ts";
import { callWithOneRetry, callWithTimeout } from "../storage/calls.ts";
import type { AccountRecord } from "../storage/kv/records.ts";
import { type AdminEnv, accountId, audit, badField, throwIfInvalid } from "./context.ts";
import { editRecord } from "./edit.ts";
import { listKeyIds } from "./key-index.ts";
import { notify } from "./notify.ts";

/** An account needs no record: issuing a key writes none, so it can never overwrite one that KV has yet to show. */
const UNRECORDED: AccountRecord = { v: 1, rev: 0, plan: null, status: "active" };

const idParam = zValidator("param", z.object({ id: accountId }), throwIfInvalid("path"));
const accountSchema = z.strictObject({
  plan: z.optional(z.nullable(z.string())),
  status: z.optional(z.enum(ACCOUNT_STATUSES)),
});
const creditsSchema = z.strictObject({
  amount: z.int().check(z.minimum(1)),
  reference: z.optional(z.string().check(z.minLength(1), z.maxLength(255))),
});

export const accountRoutes = new Hono<AdminEnv>()
  .put("/:id", idParam, zValidator("json", accountSchema, throwIfInvalid("body")), async (c) => {
    const { id } = c.req.valid("param");
    const changes = c.req.valid("json");
    const { plans } = c.env.ctx.config;
    if (typeof changes.plan === "string" && !plans.has(changes.plan)) {
      throw badField(
        "plan",
        `Must be one of the configured plans: ${[...plans.keys()].join(", ") || "there are none"}`,
      );
    }
    const { rev, plan, status } = await editRecord(c.env, c.env.records.accounts, id, (account = UNRECORDED) => ({
      ...account,
      ...changes,
    }));
    await notify(c.env, id, { account: { rev, plan, status } });
    audit(c.env, "account_updated", { account: id, plan: plan ?? undefined, status });
    return c.json({ id, plan, status });
  })
  .get("/:id", idParam, async (c) => {
    const { id } = c.req.valid("param");
    const { env } = c.env.ctx;
    const record = await c.env.records.accounts.read(env, id);
    const { credits = 0, used = 0 } = env.LIMITER
      ? await callWithOneRetry(async () => limiterFor(env, accountObjectName(id)).usage())
      : {};
    if (!record && credits === 0 && (await listKeyIds(env, { account: id, limit: 1 })).ids.length === 0) {
      throw refusal("not_found", { message: "No account has this id." });
    }
    const { plan, status } = record ?? UNRECORDED;
    return c.json({ id, plan, status, credits, quota_used: used });
  })
  .post("/:id/credits", idParam, zValidator("json", creditsSchema, throwIfInvalid("body")), async (c) => {
    const { id } = c.req.valid("param");
    const { amount, reference } = c.req.valid("json");
    // Only a reference makes the call safe to repeat.
    const ask = reference === undefined ? callWithTimeout : callWithOneRetry;
    const credits = await ask(async () => limiterFor(c.env.ctx.env, accountObjectName(id)).topUp(amount, reference));
    if (credits === undefined) throw badField("amount", "Would make the balance too large");
    audit(c.env, "credits_added", { account: id, amount, reference, credits });
    return c.json({ credits });
  });
