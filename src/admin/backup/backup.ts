import { Hono } from "hono/tiny";
import { AccountClient } from "../../accounts/client.ts";
import { type AccountRecord, type KeyRecord, keyIdOf } from "../../accounts/records.ts";
import { mapInTurns } from "../../storage/calls.ts";
import type { Snapshot } from "../../storage/limiter/snapshot.ts";
import { listAccountIds } from "../account-list.ts";
import { type AdminContext, type AdminEnv, requireWriter, validate } from "../context.ts";
import { readKeys } from "../key-records.ts";
import { listNames } from "../kv-lists.ts";
import type { AccountIdsPage, SavedAccounts, SavedKeysPage } from "../schemas/answers.ts";
import type { SavedAccount, SavedKey, SavedRecord, TopUpCursor } from "../schemas/backup.ts";
import { accountsToSave, backupQuery } from "../schemas/inputs.ts";
import { MAX_REFERENCE } from "../schemas/terms.ts";

const PAGE = 100;
const NOTHING_HELD: Snapshot = { credits: null, usage: null, topUps: [], at: 0 };

interface AccountPart {
  records: SavedRecord[];
  rest?: TopUpCursor;
}

export function savedKeyOf({ v: _version, rev: _rev, ...key }: KeyRecord, revokedAt: number | null): SavedKey {
  const { allowedIps = [], rateLimit = null, graced = null } = key;
  return { type: "key", id: keyIdOf(key.hash), ...key, allowedIps, rateLimit, graced, revokedAt };
}

function settingsOf({ v: _version, rev: _rev, listedAt: _time, ...settings }: AccountRecord): SavedAccount["settings"] {
  return settings;
}

function snapshotOf({ ctx }: AdminContext, id: string, after?: string): Promise<Snapshot> {
  if (!ctx.env.LIMITER) return Promise.resolve(NOTHING_HELD);
  return new AccountClient(ctx.env, id).snapshot(after);
}

/** An earlier release took references with half a character. They are read back longer, and some of them the same. */
function readable(reference: string): string {
  return reference.slice(0, MAX_REFERENCE).toWellFormed();
}

/** A top-up that came after the balance was read is not in it, so its reference must not be saved either. */
function topUpsIn({ topUps, next }: Snapshot, id: string, until: number): AccountPart {
  const records = new Map<string, SavedRecord>();
  for (const { reference: stored, amount, at } of topUps) {
    const reference = readable(stored);
    if (at <= until) records.set(reference, { type: "top_up", account: id, reference, amount, at });
  }
  return {
    records: [...records.values()],
    rest: next === undefined ? undefined : { id, after: readable(next), until },
  };
}

async function accountPart(admin: AdminContext, id: string, record: AccountRecord | undefined): Promise<AccountPart> {
  const snapshot = await snapshotOf(admin, id);
  const { credits, usage, at } = snapshot;
  const part = topUpsIn(snapshot, id, at);
  if (!record && credits === null && usage === null) return part;
  if (!record) await admin.records.mark(admin.ctx.env, id).catch(() => {});
  const account: SavedRecord = { type: "account", id, settings: record ? settingsOf(record) : null, credits, usage };
  return { ...part, records: [account, ...part.records] };
}

export const backupRoutes = new Hono<AdminEnv>()
  .use((c, next) => {
    requireWriter(c.env.admin);
    return next();
  })
  .get("/keys", validate("query", backupQuery), async (c) => {
    const { ctx, records, audit } = c.env;
    const { cursor } = c.req.valid("query");
    const { names, next } = await listNames(ctx.env, records.keys.prefix, cursor, PAGE);
    const keys = await readKeys(c.env, names);
    const saved = keys.map(({ key, revokedAt }) => savedKeyOf(key, revokedAt ?? null));
    if (!cursor) await audit.record(audit.entry("backup_started", {}));
    return c.json({ records: saved, next_cursor: next } satisfies SavedKeysPage);
  })
  .get("/accounts", validate("query", backupQuery), async (c) => {
    const { ids, next } = await listAccountIds(c.env, c.req.valid("query").cursor, PAGE, "at least once");
    return c.json({ ids, next_cursor: next } satisfies AccountIdsPage);
  })
  .post("/accounts", validate("json", accountsToSave), async (c) => {
    const { accounts } = c.req.valid("json");
    const ids = [...new Set(accounts.filter((account) => typeof account === "string"))];
    const settings = await c.env.records.accounts.readMany(c.env.ctx.env, ids);
    const byId = new Map(ids.map((id, index) => [id, settings[index]]));
    const parts = await mapInTurns(accounts, async (account) =>
      typeof account === "string"
        ? accountPart(c.env, account, byId.get(account))
        : topUpsIn(await snapshotOf(c.env, account.id, account.after), account.id, account.until),
    );
    const records = parts.flatMap((part) => part.records);
    const rest = parts.flatMap((part) => part.rest ?? []);
    return c.json({ records, rest } satisfies SavedAccounts);
  });
