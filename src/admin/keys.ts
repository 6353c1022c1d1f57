import { Hono } from "hono/tiny";
import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { refusal } from "../errors/error.ts";
import { isToken, matchesFormat } from "../steps/auth/token.ts";
import { type AdminContext, type AdminEnv, audit, badField, validate } from "./context.ts";
import { notifyOfKey } from "./edit.ts";
import { exactLastUsesOf, lastUsesOf } from "./journal-access.ts";
import { generateKey, keyJson, readKey, readKeys, revokeKey, storeKey, updateKey } from "./key-records.ts";
import { listKeyIds } from "./kv-lists.ts";
import type { IssuedKey, KeysPage } from "./schemas/answers.ts";
import { keyChange, keysQuery, newKey, rotation } from "./schemas/inputs.ts";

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
  .post("/", validate("json", newKey), async (c) => {
    const given = c.req.valid("json");
    checkShape(c.env, given.key);
    const key = given.key ?? generateKey(c.env);
    const record = await storeKey(c.env, key, {
      account: given.account,
      name: given.name ?? null,
      scopes: given.scopes ?? [],
      tenants: given.tenants ?? [],
      disabled: false,
      expiresAt: given.expires_at ?? null,
      rateLimit: given.rate_limit,
      allowedIps: given.allowed_ips,
    });
    const action = given.key === undefined ? "key_created" : "key_imported";
    audit(c.env, action, { key_id: keyIdOf(record.hash), account: record.account });
    return c.json({ ...keyJson(record), key } satisfies IssuedKey, 201);
  })
  .get("/", validate("query", keysQuery), async (c) => {
    const { account, cursor, limit, revoked, unused } = c.req.valid("query");
    const { ids, next } = await listKeyIds(c.env.ctx.env, { account, cursor, limit });
    const found = await readKeys(c.env, ids);
    const listed = found.filter(({ revokedAt }) => revokedAt === undefined || revoked === "true");
    // A journal that is out of reach must not make every key look unused.
    const readUses = unused === undefined ? lastUsesOf : exactLastUsesOf;
    const listedKeys = listed.map(({ key }) => key);
    const uses = await readUses(c.env, listedKeys);
    const isWanted = ({ hash, createdAt }: KeyRecord): boolean =>
      unused === undefined || (uses?.get(keyIdOf(hash)) ?? createdAt) < unused;
    const shown = listed.filter(({ key }) => isWanted(key)).map(({ key, revokedAt }) => keyJson(key, uses, revokedAt));
    return c.json({ keys: shown, next_cursor: next } satisfies KeysPage);
  })
  .get("/:id", async (c) => {
    const { key, revokedAt } = await readKey(c.env, c.req.param("id"));
    return c.json(keyJson(key, await lastUsesOf(c.env, [key]), revokedAt));
  })
  .patch("/:id", validate("json", keyChange), async (c) => {
    const id = c.req.param("id");
    const change = c.req.valid("json");
    const record = await updateKey(c.env, id, (key) => ({
      ...key,
      disabled: change.disabled ?? key.disabled,
      scopes: change.scopes ?? key.scopes,
      tenants: change.tenants ?? key.tenants,
      ...(change.allowed_ips && { allowedIps: change.allowed_ips }),
      ...(change.rate_limit !== undefined && { rateLimit: change.rate_limit }),
      ...(change.expires_at !== undefined && { expiresAt: change.expires_at, graced: undefined }),
    }));
    audit(c.env, "key_updated", { key_id: id, account: record.account, changed: Object.keys(change) });
    return c.json(keyJson(record, await lastUsesOf(c.env, [record])));
  })
  .delete("/:id", async (c) => {
    const id = c.req.param("id");
    const { key, already } = await revokeKey(c.env, id);
    await notifyOfKey(c.env, key, true);
    if (!already) audit(c.env, "key_revoked", { key_id: id, account: key.account });
    return c.body(null, 204);
  })
  .post("/:id/rotate", validate("json", rotation), async (c) => {
    const id = c.req.param("id");
    const { grace, key: successor } = c.req.valid("json");
    checkShape(c.env, successor);
    let answer: IssuedKey | undefined;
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
      const stored = await storeKey(c.env, key, terms);
      answer = { ...keyJson(stored), key, warning };
      const graceEnd = Date.now() + grace;
      return { ...current, expiresAt: Math.min(expiresAt ?? graceEnd, graceEnd), graced: { expiresAt: lasting } };
    });
    audit(c.env, "key_rotated", { key_id: id, new_key_id: answer?.id, account: old.account });
    return c.json(answer, 201);
  });
