import { zValidator } from "@hono/zod-validator";
import { Hono } from "hono/tiny";
import * as z from "zod/mini";
import type { KeyRecord } from "../accounts/records.ts";
import { keyIdOf } from "../accounts/records.ts";
import { duration } from "../config/values.ts";
import { refusal } from "../errors/error.ts";
import { isToken, matchesFormat } from "../steps/auth/token.ts";
import type { JsonObject } from "../util/json.ts";
import type { AdminContext } from "./context.ts";
import { type AdminEnv, audit, badField, pageLimit, throwIfInvalid } from "./context.ts";
import { exactLastUsesOf, lastUsesOf, moment } from "./journal-access.ts";
import { listKeyIds } from "./key-index.ts";
import { generateKey, keyJson, readKey, revokeKey, storeKey, updateKey } from "./key-records.ts";
import { notifyOfKey } from "./notify.ts";
import { accountId, ipList, keyLimit, label, scopeList, tenantList } from "./schemas/terms.ts";

const time = z.pipe(
  z.iso.datetime({ offset: true, error: "Must be an ISO 8601 time, such as 2030-01-31T00:00:00Z" }),
  z.transform(Date.parse),
);
const givenKey = z.optional(z.string().check(z.maxLength(1024)));
const grants = {
  scopes: z.optional(scopeList),
  tenants: z.optional(tenantList),
  allowed_ips: z.optional(
    z.pipe(
      z.nullable(ipList),
      z.transform((list) => list ?? []),
    ),
  ),
  expires_at: z.optional(z.nullable(time)),
  rate_limit: z.optional(z.nullable(keyLimit)),
};
const createSchema = z.strictObject({
  account: accountId,
  name: z.optional(label),
  key: givenKey,
  ...grants,
});
const updateSchema = z.strictObject({ disabled: z.optional(z.boolean()), ...grants });
const rotateSchema = z.strictObject({ grace: z._default(duration("0s", "366d"), 0), key: givenKey });
const listSchema = z.object({
  account: z.optional(accountId),
  cursor: z.optional(z.string()),
  limit: pageLimit(50, 100),
  revoked: z.optional(z.enum(["true", "false"])),
  unused: z.optional(moment),
});

const UNKNOWN_TO_ORIGIN =
  "This gateway forwards keys, and the origin has never heard of this one. Add it there before you hand it out, or rotate with a successor that the origin knows.";

function checkShape({ ctx }: AdminContext, key: string | undefined): void {
  if (key === undefined || (isToken(key) && ctx.config.keyMethods.some((method) => matchesFormat(method, key)))) return;
  throw badField(
    "key",
    "Fits neither the prefix and length nor the pattern of the gateway's auth, so it could never be used",
  );
}

function isForwarded({ ctx }: AdminContext, key: string): boolean {
  return ctx.config.keyMethods.some((method) => method.forward && matchesFormat(method, key));
}

export const keyRoutes = new Hono<AdminEnv>()
  .post("/", zValidator("json", createSchema, throwIfInvalid("body")), async (c) => {
    const {
      account,
      name = null,
      scopes = [],
      tenants = [],
      expires_at = null,
      rate_limit,
      allowed_ips,
      key: imported,
    } = c.req.valid("json");
    checkShape(c.env, imported);
    const key = imported ?? generateKey(c.env);
    const record = await storeKey(c.env, key, {
      account,
      name,
      scopes,
      tenants,
      disabled: false,
      expiresAt: expires_at,
      rateLimit: rate_limit,
      allowedIps: allowed_ips,
    });
    audit(c.env, imported === undefined ? "key_created" : "key_imported", { key_id: keyIdOf(record.hash), account });
    return c.json({ ...keyJson(record), key }, 201);
  })
  .get("/", zValidator("query", listSchema, throwIfInvalid("query")), async (c) => {
    const { ctx, records } = c.env;
    const { revoked, unused, ...page } = c.req.valid("query");
    const { ids, next } = await listKeyIds(ctx.env, page);
    const [keys, revocations] = await Promise.all([
      records.keys.readMany(ctx.env, ids),
      records.revocations.readMany(ctx.env, ids),
    ]);
    const found = keys.flatMap((key, index) => (key ? { key, revokedAt: revocations[index]?.revokedAt } : []));
    const listed = found.filter(({ revokedAt }) => revokedAt === undefined || revoked === "true");
    // A journal that is out of reach must not make every key look unused.
    const uses = await (unused === undefined ? lastUsesOf : exactLastUsesOf)(
      c.env,
      listed.map(({ key }) => key),
    );
    const isWanted = ({ hash, createdAt }: KeyRecord): boolean =>
      unused === undefined || (uses?.get(keyIdOf(hash)) ?? createdAt) < unused;
    const shown = listed.filter(({ key }) => isWanted(key));
    return c.json({ keys: shown.map(({ key, revokedAt }) => keyJson(key, uses, revokedAt)), next_cursor: next });
  })
  .get("/:id", async (c) => {
    const { key, revokedAt } = await readKey(c.env, c.req.param("id"));
    return c.json(keyJson(key, await lastUsesOf(c.env, [key]), revokedAt));
  })
  .patch("/:id", zValidator("json", updateSchema, throwIfInvalid("body")), async (c) => {
    const { expires_at: expiresAt, rate_limit: rateLimit, allowed_ips: allowedIps, ...rest } = c.req.valid("json");
    const record = await updateKey(c.env, c.req.param("id"), (key) => ({
      ...key,
      ...rest,
      ...(allowedIps && { allowedIps }),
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
    const { grace, key: successor } = c.req.valid("json");
    checkShape(c.env, successor);
    let answer: JsonObject = {};
    const old = await updateKey(c.env, id, async (current) => {
      const { account, name, scopes, tenants, disabled, expiresAt, rateLimit, allowedIps } = current;
      const lasting = current.graced ? current.graced.expiresAt : expiresAt;
      if (lasting !== null && lasting <= Date.now()) {
        throw refusal("conflict", {
          message: "This key has expired, and so would its successor. Give it a later expires_at first.",
        });
      }
      // The new key first, so that a failure between the two writes leaves the customer with one that works.
      const key = successor ?? generateKey(c.env, current.prefix);
      const terms = { account, name, scopes, tenants, disabled, expiresAt: lasting, rateLimit, allowedIps };
      const warning = successor === undefined && isForwarded(c.env, key) ? UNKNOWN_TO_ORIGIN : undefined;
      answer = { ...keyJson(await storeKey(c.env, key, terms)), key, warning };
      const graceEnd = Date.now() + grace;
      return { ...current, expiresAt: Math.min(expiresAt ?? graceEnd, graceEnd), graced: { expiresAt: lasting } };
    });
    audit(c.env, "key_rotated", { key_id: id, new_key_id: String(answer.id), account: old.account });
    return c.json(answer, 201);
  });
