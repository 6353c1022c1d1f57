import { Hono } from "hono/tiny";
import type * as z from "zod/mini";
import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { isToken, matchesFormat } from "../steps/auth/token.ts";
import { type AdminContext, type AdminEnv, badField, validate } from "./context.ts";
import { exactLastUsesOf, lastUsesOf, pauseIfKnown, pauseOf } from "./journal-access.ts";
import { generateKey, newKeyRecord, newSeed, storeKey, withLiveKey } from "./key-changes.ts";
import { keyJson, readKey, readKeys } from "./key-records.ts";
import { listKeyIds } from "./kv-lists.ts";
import { revokeKey } from "./revoke.ts";
import { rotateKey } from "./rotate.ts";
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

function changed(key: KeyRecord, change: z.output<typeof keyChange>): KeyRecord {
  const { disabled = key.disabled, scopes = key.scopes, tenants = key.tenants } = change;
  const { allowed_ips: allowedIps = key.allowedIps, rate_limit: rateLimit = key.rateLimit } = change;
  const next = { ...key, disabled, scopes, tenants, allowedIps, rateLimit };
  if (change.expires_at === undefined) return next;
  // An expiry of its own puts a key that was rotated back in service.
  return { ...next, expiresAt: change.expires_at, graced: undefined, successor: undefined };
}

export const keyRoutes = new Hono<AdminEnv>()
  .post("/", validate("json", newKey), async (c) => {
    const given = c.req.valid("json");
    checkShape(c.env, given.key);
    const key = given.key ?? (await generateKey(c.env, newSeed()));
    const record = await newKeyRecord(c.env, key, {
      account: given.account,
      name: given.name ?? null,
      scopes: given.scopes ?? [],
      tenants: given.tenants ?? [],
      disabled: false,
      expiresAt: given.expires_at ?? null,
      rateLimit: given.rate_limit,
      allowedIps: given.allowed_ips,
    });
    await storeKey(c.env, record, given.key === undefined ? "key_created" : "key_imported");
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
    const readPause = unused === undefined ? pauseIfKnown : pauseOf;
    const pause = uses && (await readPause(c.env, unused));
    return c.json({ keys: shown, next_cursor: next, ...pause } satisfies KeysPage);
  })
  .get("/:id", async (c) => {
    const { key, revokedAt } = await readKey(c.env, c.req.param("id"));
    return c.json(keyJson(key, await lastUsesOf(c.env, [key]), revokedAt));
  })
  .patch("/:id", validate("json", keyChange), async (c) => {
    const id = c.req.param("id");
    const change = c.req.valid("json");
    const record = await withLiveKey(c.env, id, (locked, key) => {
      const fields = { key_id: id, account: key.account, changed: Object.keys(change) };
      return locked.save(changed(key, change), { entry: c.env.audit.entry("key_updated", fields) });
    });
    return c.json(keyJson(record, await lastUsesOf(c.env, [record])));
  })
  .delete("/:id", async (c) => {
    await revokeKey(c.env, c.req.param("id"));
    return c.body(null, 204);
  })
  .post("/:id/rotate", validate("json", rotation), async (c) => {
    const { grace, key: given } = c.req.valid("json");
    checkShape(c.env, given);
    const { key, record } = await rotateKey(c.env, c.req.param("id"), grace, given);
    const warning = given === undefined && isForwarded(c.env, key) ? UNKNOWN_TO_ORIGIN : undefined;
    return c.json({ ...keyJson(record), key, warning } satisfies IssuedKey, 201);
  });
