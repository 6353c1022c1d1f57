import { Hono } from "hono/tiny";
import { AccountClient } from "../../accounts/client.ts";
import type { KeyRecord, KvTable } from "../../accounts/records.ts";
import { mapInTurns } from "../../storage/calls.ts";
import type { JsonObject } from "../../util/json.ts";
import { type AdminContext, type AdminEnv, audit, validate } from "../context.ts";
import { notify, notifyOfKey, withRecord } from "../edit.ts";
import { indexKey } from "../kv-lists.ts";
import type { Restored, RestoreResult } from "../schemas/answers.ts";
import type { SavedAccount, SavedKey, SavedRecord } from "../schemas/backup.ts";
import { recordsToRestore } from "../schemas/inputs.ts";
import { savedKeyOf } from "./backup.ts";

interface Restore extends AdminContext {
  isDryRun: boolean;
}

/** Writes a record unless there is one. Returns the one that was there. */
async function writeIfAbsent<T extends { rev: number }>(
  restore: Restore,
  table: KvTable<T>,
  id: string,
  record: NoInfer<T>,
  before?: () => Promise<void>,
): Promise<T | undefined> {
  const known = await table.read(restore.ctx.env, id);
  if (known || restore.isDryRun) return known;
  // KV may still be serving an old miss, and the lock knows better.
  return withRecord(restore, table, id, async ({ current, write }) => {
    if (current) return current;
    await before?.();
    await write(record);
    return undefined;
  });
}

function outcomeOf(saved: JsonObject, present: JsonObject | undefined): RestoreResult["outcome"] {
  if (!present) return "restored";
  const isSame = Object.keys(saved).every((name) => JSON.stringify(saved[name]) === JSON.stringify(present[name]));
  return isSame ? "same" : "differs";
}

async function restoreKey(restore: Restore, saved: SavedKey): Promise<RestoreResult[]> {
  const { ctx, records, isDryRun } = restore;
  const { type: _type, id, revokedAt, graced, ...terms } = saved;
  const key: KeyRecord = { ...terms, graced: graced ?? undefined, v: 1, rev: 0 };
  const results: RestoreResult[] = [];
  // The revocation first, so that the key does not work for even a moment.
  if (revokedAt !== null) {
    const revocation = await writeIfAbsent(restore, records.revocations, id, { v: 1, rev: 0, revokedAt });
    results.push({ kind: "revocation", id, outcome: revocation ? "same" : "restored" });
  }
  const present = await writeIfAbsent(restore, records.keys, id, key, () => indexKey(ctx.env, key.account, id));
  if (present && revokedAt !== null && !isDryRun) await notifyOfKey(restore, present, true);
  const isRevokedSince = present && revokedAt === null && (await records.revocations.read(ctx.env, id));
  const outcome = isRevokedSince ? "differs" : outcomeOf(saved, present && savedKeyOf(present, revokedAt));
  return [...results, { kind: "key", id, outcome }];
}

async function restoreAccount(
  restore: Restore,
  { id, settings, credits, usage }: SavedAccount,
): Promise<RestoreResult[]> {
  const { ctx, records, isDryRun } = restore;
  const results: RestoreResult[] = [];
  if (settings) {
    const present = await writeIfAbsent(restore, records.accounts, id, { ...settings, v: 1, rev: 0 });
    if (!present && !isDryRun)
      await notify(restore, id, { account: { rev: 1, plan: settings.plan, status: settings.status } });
    results.push({ kind: "settings", id, outcome: outcomeOf(settings, present) });
  }
  if (credits === null && usage === null) return results;
  if (credits !== null && !isDryRun) await records.markFunded(ctx.env, id);
  const held = await new AccountClient(ctx.env, id).restoreHoldings({ credits, usage }, isDryRun);
  for (const kind of ["balance", "usage"] as const) if (held[kind]) results.push({ kind, id, outcome: held[kind] });
  return results;
}

async function restoreTopUps({ ctx }: Restore, records: SavedRecord[]): Promise<void> {
  const topUps = records.filter((record) => record.type === "top_up");
  const byAccount = Map.groupBy(topUps, ({ account }) => account);
  await mapInTurns([...byAccount], ([account, own]) => new AccountClient(ctx.env, account).restoreTopUps(own));
}

async function restoreRecord(restore: Restore, record: SavedKey | SavedAccount): Promise<RestoreResult[]> {
  const results = await (record.type === "key" ? restoreKey(restore, record) : restoreAccount(restore, record));
  const changed = results.filter(({ outcome }) => outcome === "restored").map(({ kind }) => kind);
  const about = record.type === "key" ? { account: record.account, key_id: record.id } : { account: record.id };
  if (changed.length > 0 && !restore.isDryRun) audit(restore, `${record.type}_restored`, { ...about, changed });
  return results;
}

export const restoreRoutes = new Hono<AdminEnv>().post("/", validate("json", recordsToRestore), async (c) => {
  const { records, dry_run: isDryRun } = c.req.valid("json");
  const restore = { ...c.env, isDryRun };
  if (!isDryRun) await restoreTopUps(restore, records);
  const others = records.filter((record) => record.type !== "top_up");
  const results = await mapInTurns(others, (record) => restoreRecord(restore, record));
  return c.json({ results: results.flat() } satisfies Restored);
});
