import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { refusal } from "../errors/error.ts";
import { NewerJournal } from "../journal/open.ts";
import { type Period, readGaps, readLastUses, unreadable } from "../journal/queries.ts";
import { redact } from "../secrets/mask.ts";
import { secretsOf } from "../secrets/of-request.ts";
import { withTimeout } from "../util/time.ts";
import type { AdminContext } from "./context.ts";
import type { Gaps, Pause } from "./schemas/answers.ts";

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
  const { retainMs, dailyRows } = ctx.config;
  const preparing = journal.prepareToRead({ db, retainMs, dailyRows });
  ctx.defer(preparing);
  await preparing.catch((error) => {
    if (error instanceof NewerJournal) throw refusal("conflict", { message: error.message });
    throw unreadable(error, secretsOf(ctx));
  });
  return db;
}

/** What is missing from a period, and why. `db` is from `journalOf`. */
export async function gapsOf({ ctx, journal }: AdminContext, db: D1Database, period: Period): Promise<Gaps> {
  const { uncounted, unrecorded, paused_at, evicted_before } = await readGaps(db, period);
  return {
    uncounted,
    unrecorded,
    paused_at: paused_at === null ? undefined : isoOf(paused_at),
    evicted_before: evicted_before === null ? undefined : isoOf(evicted_before),
    write_error: journal.failure && redact(journal.failure, secretsOf(ctx)),
  };
}

/** For an answer that has read the journal and has no figures: the last pause since a time, by default today's. */
export async function pauseOf(admin: AdminContext, since = Date.now()): Promise<Pause> {
  const db = admin.ctx.env.GATEWAY_DB;
  if (!db) return {};
  const { paused_at } = await gapsOf(admin, db, { since });
  return { paused_at };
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

/** Today's pause, on the same terms. */
export function pauseIfKnown(admin: AdminContext): Promise<Pause> {
  return withTimeout(LAST_USE_MS, pauseOf(admin)).catch(() => ({}));
}
