import { zValidator } from "@hono/zod-validator";
import { Hono } from "hono/tiny";
import * as z from "zod/mini";
import { isToken, matchesFormat } from "../auth/token.ts";
import { windowLimit } from "../config/limit-schema.ts";
import { count, duration, scope } from "../config/values.ts";
import { refusal } from "../errors/error.ts";
import { keyIdOf } from "../storage/kv/records.ts";
import type { JsonObject } from "../util/json.ts";
import { type AdminEnv, accountId, audit, badField, pageLimit, throwIfInvalid } from "./context.ts";
import { lastUsesOf } from "./journal-access.ts";
import { listKeyIds } from "./key-index.ts";
import { generateKey, keyJson, revokeKey, storeKey, updateKey } from "./key-records.ts";
import { notifyOfKey } from "./notify.ts";

const label = z.string().check(z.minLength(1), z.maxLength(256));
const time = z.pipe(
  z.iso.datetime({ offset: true, error: "Must be an ISO 8601 time, such as 2030-01-31T00:00:00Z" }),
  z.transform(Date.parse),
);
// Kept as it was written, so that it reads the same in a list.
const window = z
  .string()
  .check(z.refine((text) => windowLimit.window.safeParse(text).success, 'Must be a duration from "100ms" to "366d"'));
const grants = {
  scopes: z.optional(z.array(scope).check(z.maxLength(100))),
  tenants: z.optional(z.array(label).check(z.maxLength(1000))),
  expires_at: z.optional(z.nullable(time)),
  rate_limit: z.optional(z.nullable(z.strictObject({ limit: count, window }))),
};
const createSchema = z.strictObject({
  account: accountId,
  name: z.optional(label),
  key: z.optional(z.string().check(z.maxLength(1024))),
  ...grants,
});
const updateSchema = z.strictObject({ disabled: z.optional(z.boolean()), ...grants });
const rotateSchema = z.strictObject({ grace: z._default(duration("0s", "366d"), 0) });
const listSchema = z.object({
  account: z.optional(accountId),
  cursor: z.optional(z.string()),
  limit: pageLimit(50, 100),
});

export const keyRoutes = new Hono<AdminEnv>()
  .post("/", zValidator("json", createSchema, throwIfInvalid("body")), async (c) => {
    const {
      account,
      name = null,
      scopes = [],
      tenants = [],
      expires_at = null,
      rate_limit,
      key: imported,
    } = c.req.valid("json");
    if (
      imported !== undefined &&
      !(isToken(imported) && c.env.ctx.config.keyMethods.some((method) => matchesFormat(method, imported)))
    ) {
      throw badField(
        "key",
        "Fits neither the prefix and length nor the pattern of the gateway's auth, so it could never be used",
      );
    }
    const key = imported ?? generateKey(c.env);
    const record = await storeKey(c.env, key, {
      account,
      name,
      scopes,
      tenants,
      disabled: false,
      expiresAt: expires_at,
      rateLimit: rate_limit,
    });
    audit(c.env, imported === undefined ? "key_created" : "key_imported", { key_id: keyIdOf(record.hash), account });
    return c.json({ ...keyJson(record), key }, 201);
  })
  .get("/", zValidator("query", listSchema, throwIfInvalid("query")), async (c) => {
    const { ctx, records } = c.env;
    const { ids, next } = await listKeyIds(ctx.env, c.req.valid("query"));
    const [keys, revocations] = await Promise.all([
      records.keys.readMany(ctx.env, ids),
      records.revocations.readMany(ctx.env, ids),
    ]);
    const live = keys.flatMap((key, index) => (key && !revocations[index] ? [key] : []));
    const uses = await lastUsesOf(c.env, live);
    return c.json({ keys: live.map((key) => keyJson(key, uses)), next_cursor: next });
  })
  .patch("/:id", zValidator("json", updateSchema, throwIfInvalid("body")), async (c) => {
    const { expires_at: expiresAt, rate_limit: rateLimit, ...rest } = c.req.valid("json");
    const record = await updateKey(c.env, c.req.param("id"), (key) => ({
      ...key,
      ...rest,
      ...(rateLimit === undefined ? {} : { rateLimit }),
      ...(expiresAt === undefined ? {} : { expiresAt, graced: undefined }),
    }));
    audit(c.env, "key_updated", {
      key_id: c.req.param("id"),
      account: record.account,
      changed: Object.keys(c.req.valid("json")),
    });
    return c.json(keyJson(record, await lastUsesOf(c.env, [record])));
  })
  .delete("/:id", async (c) => {
    const id = c.req.param("id");
    const { key, already } = await revokeKey(c.env, id);
    await notifyOfKey(c.env, key, true);
    if (!already) audit(c.env, "key_revoked", { key_id: id, account: key.account });
    return c.body(null, 204);
  })
  .post("/:id/rotate", zValidator("json", rotateSchema, throwIfInvalid("body")), async (c) => {
    const id = c.req.param("id");
    let answer: JsonObject = {};
    const old = await updateKey(c.env, id, async (current) => {
      const { account, name, scopes, tenants, disabled, expiresAt, rateLimit } = current;
      const lasting = current.graced ? current.graced.expiresAt : expiresAt;
      if (lasting !== null && lasting <= Date.now()) {
        throw refusal("conflict", {
          message: "This key has expired, and so would its successor. Give it a later expires_at first.",
        });
      }
      // The new key first, so that a failure between the two writes leaves the customer with one that works.
      const key = generateKey(c.env, current.prefix);
      answer = {
        ...keyJson(
          await storeKey(c.env, key, { account, name, scopes, tenants, disabled, expiresAt: lasting, rateLimit }),
        ),
        key,
      };
      const graceEnd = Date.now() + c.req.valid("json").grace;
      return { ...current, expiresAt: Math.min(expiresAt ?? graceEnd, graceEnd), graced: { expiresAt: lasting } };
    });
    audit(c.env, "key_rotated", { key_id: id, new_key_id: String(answer.id), account: old.account });
    return c.json(answer, 201);
  });
