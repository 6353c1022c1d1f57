import * as z from "zod/mini";
import type { KeyRecord } from "../accounts/records.ts";
import { keyIdOf } from "../accounts/records.ts";
import { parseDuration } from "../config/units.ts";
import { parsedString } from "../config/values.ts";
import { refusal } from "../errors/error.ts";
import { readLastUses } from "../journal/queries.ts";
import { NewerJournal, openJournal } from "../journal/tables.ts";
import { withTimeout } from "../util/time.ts";
import type { AdminContext } from "./context.ts";

const LAST_USE_MS = 3000;
const isoTime = z.union([z.iso.date(), z.iso.datetime({ offset: true })]);

function parseMoment(text: string): number | undefined {
  const agoMs = parseDuration(text);
  if (agoMs !== undefined) return Math.max(0, Date.now() - agoMs);
  // In a query, the plus sign of an offset arrives as a space.
  const time = text.replace(" ", "+");
  return isoTime.safeParse(time).success ? Math.max(0, Date.parse(time)) : undefined;
}

export const moment = parsedString(parseMoment, 'Must be an ISO 8601 time, or a duration back from now such as "24h"');
export const since = z._default(moment, () => Date.now() - 86_400_000);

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
  await openJournal(db).catch((error) =>
    Promise.reject(error instanceof NewerJournal ? refusal("conflict", { message: error.message }) : error),
  );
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
