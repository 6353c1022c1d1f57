import { Hono } from "hono/tiny";
import { AccountClient } from "../../accounts/client.ts";
import type { KeyRecord } from "../../accounts/records.ts";
import { mapInTurns } from "../../storage/calls.ts";
import { type AuditEntry, withFields } from "../../storage/limiter/outbox.ts";
import { restoredParts } from "../../storage/limiter/snapshot.ts";
import type { JsonObject } from "../../util/json.ts";
import { type AdminContext, type AdminEnv, validate } from "../context.ts";
import { withRecord } from "../edit.ts";
import { addToIndex, repairKey } from "../key-changes.ts";
import { notifyOfAccount, notifyOfKey } from "../notify.ts";
import type { Restored, RestoreResult } from "../schemas/answers.ts";
import type { SavedAccount, SavedKey, SavedRecord } from "../schemas/backup.ts";
import { recordsToRestore, restoreQuery } from "../schemas/inputs.ts";
import { MAX_SUCCESSORS, savedKeyOf } from "./backup.ts";

// What KV shows decides whether a record is there. Where it shows none, the record's lock may remember a later copy than
// the backup's, and that one is written.

interface Restore extends AdminContext {
  isDryRun: boolean;
  /** Names the backup, if the client does. */
  backup?: string;
}

function outcomeOf(saved: JsonObject, stored: JsonObject | undefined): RestoreResult["outcome"] {
  if (!stored) return "restored";
  const isSame = Object.keys(saved).every((name) => JSON.stringify(saved[name]) === JSON.stringify(stored[name]));
  return isSame ? "same" : "differs";
}

/** Puts back the keys that have followed one since the backup, as far as their locks remember them. */
async function repairSuccessors(restore: Restore, first: string | undefined): Promise<void> {
  let id = first;
  for (let count = 0; id !== undefined && count < MAX_SUCCESSORS; count++) {
    id = await withRecord(restore, restore.records.keys, id, async (locked) => {
      if (locked.current) await repairKey(restore, locked, locked.current);
      return locked.current?.successor;
    });
  }
}

/** Returns the key that there was already, if any, and whether it is revoked now. */
function writeKey(restore: Restore, saved: SavedKey): Promise<{ kept?: KeyRecord; isRevoked: boolean }> {
  const { records, audit } = restore;
  const { type: _type, id, revokedAt, graced, ...terms } = saved;
  const entryOf = (changed: string[]): AuditEntry =>
    audit.entry("key_restored", { account: saved.account, key_id: id, changed });
  return withRecord(restore, records.keys, id, async (locked) => {
    const kept = locked.current;
    // The revocation first, so that the key does not work for even a moment.
    const isRevoked = await withRecord(restore, records.revocations, id, async (revocation) => {
      if (revocation.current || revokedAt === null) await revocation.repair();
      else await revocation.save({ v: 1, rev: 0, revokedAt }, { entry: kept && entryOf(["revocation"]) });
      return revocation.current !== undefined;
    });
    const key: KeyRecord = kept ?? { ...terms, graced: graced ?? undefined, v: 1, rev: 0 };
    if (!kept || locked.isKvBehind) await addToIndex(restore, key);
    await locked.save(key, { entry: entryOf(revokedAt === null ? ["key"] : ["revocation", "key"]) });
    return { kept, isRevoked };
  });
}

async function restoreKey(restore: Restore, saved: SavedKey): Promise<RestoreResult[]> {
  const { ctx, records, isDryRun } = restore;
  const { id, revokedAt } = saved;
  const stored = await records.keys.stored(ctx.env, id);
  const revocation = await records.revocations.stored(ctx.env, id);
  const isWhole = stored && (revocation || revokedAt === null);
  const asStored = { kept: stored, isRevoked: revocation !== undefined };
  const { kept, isRevoked } = isWhole || isDryRun ? asStored : await writeKey(restore, saved);
  if (kept && isRevoked && !isDryRun) await notifyOfKey(restore, kept, { revoked: true });
  if (!isDryRun && kept?.successor !== saved.successor) await repairSuccessors(restore, kept?.successor);

  const results: RestoreResult[] = [];
  if (revokedAt !== null) results.push({ kind: "revocation", id, outcome: revocation ? "same" : "restored" });
  const present = stored && savedKeyOf(stored, revokedAt ?? revocation?.revokedAt ?? null);
  return [...results, { kind: "key", id, outcome: outcomeOf(saved, present) }];
}

type Settings = NonNullable<SavedAccount["settings"]>;

function writeSettings(restore: Restore, id: string, settings: Settings): Promise<void> {
  return withRecord(restore, restore.records.accounts, id, async (locked) => {
    const entry = restore.audit.entry("account_restored", { account: id, changed: ["settings"] });
    const account = await locked.save(locked.current ?? { ...settings, v: 1, rev: 0, listedAt: Date.now() }, { entry });
    await notifyOfAccount(restore, id, account);
  });
}

async function restoreSettings(restore: Restore, { id, settings }: SavedAccount): Promise<RestoreResult[]> {
  if (!settings) return [];
  const stored = await restore.records.accounts.stored(restore.ctx.env, id);
  if (!stored && !restore.isDryRun) await writeSettings(restore, id, settings);
  const { plan, status } = settings;
  return [{ kind: "settings", id, outcome: outcomeOf({ plan, status }, stored) }];
}

async function restoreHoldings(restore: Restore, { id, credits, usage }: SavedAccount): Promise<RestoreResult[]> {
  const { ctx, records, audit, isDryRun, backup } = restore;
  if (credits === null && usage === null) return [];
  if (!isDryRun) await records.mark(ctx.env, id);
  const entry = audit.entry("account_restored", { account: id });
  const held = await new AccountClient(ctx.env, id).restoreHoldings({ credits, usage, backup }, isDryRun, entry);
  const changed = restoredParts(held);
  if (changed.length > 0 && !isDryRun) audit.madeByObject(withFields(entry, { changed }), held);
  return (["balance", "usage"] as const).flatMap((kind) => (held[kind] ? { kind, id, outcome: held[kind] } : []));
}

async function restoreTopUps({ ctx, backup }: Restore, records: SavedRecord[]): Promise<void> {
  const topUps = records.filter((record) => record.type === "top_up");
  const byAccount = Map.groupBy(topUps, ({ account }) => account);
  await mapInTurns([...byAccount], ([account, own]) => new AccountClient(ctx.env, account).restoreTopUps(own, backup));
}

async function restoreRecord(restore: Restore, record: SavedKey | SavedAccount): Promise<RestoreResult[]> {
  if (record.type === "key") return restoreKey(restore, record);
  const settings = await restoreSettings(restore, record);
  const holdings = await restoreHoldings(restore, record);
  return [...settings, ...holdings];
}

export const restoreRoutes = new Hono<AdminEnv>().post(
  "/",
  validate("query", restoreQuery),
  validate("json", recordsToRestore),
  async (c) => {
    const { records, dry_run: isDryRun } = c.req.valid("json");
    const restore = { ...c.env, isDryRun, backup: c.req.valid("query").backup };
    if (!isDryRun) await restoreTopUps(restore, records);
    const others = records.filter((record) => record.type !== "top_up");
    const results = await mapInTurns(others, (record) => restoreRecord(restore, record));
    return c.json({ results: results.flat() } satisfies Restored);
  },
);
