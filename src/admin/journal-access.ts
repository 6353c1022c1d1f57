import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { refusal } from "../errors/error.ts";
import { readLastUses } from "../journal/queries.ts";
import { NewerJournal, openJournal } from "../journal/tables.ts";
import { withTimeout } from "../util/time.ts";
import type { AdminContext } from "./context.ts";

const LAST_USE_MS = 3000;

export function isoOf(time: number): string {
  return new Date(time).toISOString();
}

/** The journal's database, with all that this isolate has recorded in it. */
export async function journalOf({ ctx, journal }: AdminContext): Promise<D1Database> {
  const db = ctx.env.GATEWAY_DB;
  if (!db) {
    const message =
      'This gateway has no journal. Add [[d1_databases]] with binding = "GATEWAY_DB" to wrangler.toml, and deploy.';
    throw refusal("conflict", { message });
  }
  await openJournal(db).catch((error) => {
    throw error instanceof NewerJournal ? refusal("conflict", { message: error.message }) : error;
  });
  const flushing = journal.flush({ db, retainMs: ctx.config.retainMs });
  ctx.defer(flushing);
  await flushing;
  return db;
}

/** When each key was last used, by id. */
export async function exactLastUsesOf(admin: AdminContext, keys: KeyRecord[]): Promise<Map<unknown, number>> {
  const ids = keys.map(({ account, hash }): [string, string] => [account, keyIdOf(hash)]);
  return readLastUses(await journalOf(admin), ids);
}

/** The same, or nothing where the journal cannot tell, which must not stop a list of keys. */
export async function lastUsesOf(admin: AdminContext, keys: KeyRecord[]): Promise<Map<unknown, number> | undefined> {
  if (!admin.ctx.env.GATEWAY_DB) return undefined;
  return withTimeout(LAST_USE_MS, exactLastUsesOf(admin, keys)).catch(() => undefined);
}
