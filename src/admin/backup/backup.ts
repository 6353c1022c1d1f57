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
/** How many rotations of one key a backup or a restore follows. */
export const MAX_SUCCESSORS = 5;
const NOTHING_HELD: Snapshot = { credits: null, usage: null, topUps: [], at: 0 };

interface AccountPart {
  records: SavedRecord[];
  rest?: TopUpCursor;
}

export function savedKeyOf({ v: _version, rev: _rev, ...key }: KeyRecord, revokedAt: number | null): SavedKey {
  const { allowedIps = [], rateLimit = null, graced = null } = key;
  return { type: "key", id: keyIdOf(key.hash), ...key, allowedIps, rateLimit, graced, revokedAt };
}

/** A successor comes with its key, since it may belong on a page that has been read, or be in no list yet. */
async function savedKeys(admin: AdminContext, ids: string[], generations: number): Promise<SavedKey[]> {
  const keys = await readKeys(admin, ids);
  const saved = keys.map(({ key, revokedAt }) => savedKeyOf(key, revokedAt ?? null));
  const successors = keys.flatMap(({ key }) => key.successor ?? []).filter((id) => !ids.includes(id));
  if (generations === 0 || successors.length === 0) return saved;
  return [...saved, ...(await savedKeys(admin, successors, generations - 1))];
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
    const { cursor, successors } = c.req.valid("query");
    const { names, next } = await listNames(ctx.env, records.keys.prefix, cursor, PAGE);
    const saved = await savedKeys(c.env, names, successors ? MAX_SUCCESSORS : 0);
    if (!cursor) await audit.madeWithoutObject(audit.entry("backup_started", {}));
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
