import * as z from "zod/mini";
import { refusal } from "../errors/error.ts";
import { binding } from "../storage/bindings.ts";
import { listKeys } from "../storage/kv-list.ts";
import { tryJson } from "../util/json.ts";
import type { AdminContext } from "./context.ts";
import { KEY_INDEX, seal, unseal } from "./kv-lists.ts";

// No one index has every account of an earlier release. So three are read in turn: of settings, of marks and of keys.

const MAX_STEPS = 10;
const KEYS_AT_ONCE = 1000;

const placeSchema = z.object({
  index: z.number(),
  cursor: z.optional(z.string()),
  /** The hash of the last account that the index of keys has given. */
  after: z.optional(z.string()),
  /** When the first page was read. */
  since: z.optional(z.number()),
});
type Place = z.output<typeof placeSchema>;

interface Step {
  ids: string[];
  next?: Place;
}

async function fromRecords({ ctx, records }: AdminContext, place: Place, limit: number): Promise<Step> {
  const { prefix } = place.index === 0 ? records.accounts : records.marks;
  const { keys, cursor } = await listKeys(binding(ctx.env, "GATEWAY_KV"), prefix, limit, place.cursor);
  const ids = keys.map(({ name }) => name.slice(prefix.length));
  return { ids, next: cursor === undefined ? { index: place.index + 1 } : { index: place.index, cursor } };
}

async function fromKeys({ ctx, records }: AdminContext, place: Place, limit: number): Promise<Step> {
  const { keys, cursor } = await listKeys(binding(ctx.env, "GATEWAY_KV"), KEY_INDEX, KEYS_AT_ONCE, place.cursor);
  const entries = keys.map(({ name }) => {
    const [, hash = "", keyId = ""] = name.split(":");
    return { hash, keyId };
  });
  const later = entries.filter(({ hash }) => hash > (place.after ?? ""));
  const unseen = [...Map.groupBy(later, ({ hash }) => hash)];
  const taken = unseen.slice(0, limit);
  const keyIdsAt = (position: number): string[] => taken.map(([, own]) => own.at(position)?.keyId ?? "");
  // An entry is written before its key, and may have none, so a second is tried.
  const [firsts, lasts] = await Promise.all([
    records.keys.readMany(ctx.env, keyIdsAt(0)),
    records.keys.readMany(ctx.env, keyIdsAt(-1)),
  ]);
  const ids = taken.flatMap((_, index) => (firsts[index] ?? lasts[index])?.account ?? []);
  const after = taken.at(-1)?.[0] ?? place.after;
  if (unseen.length > limit) return { ids, next: { ...place, after } };
  return { ids, next: cursor === undefined ? undefined : { ...place, cursor, after } };
}

/** Leaves out the accounts that an earlier index has given. One that joined it after `since` may have been missed. */
async function notYetGiven(
  { ctx, records }: AdminContext,
  ids: string[],
  index: number,
  since: number,
): Promise<string[]> {
  const earlier = [records.accounts, records.marks].slice(0, index);
  const found = await Promise.all(earlier.map((table) => table.readMany(ctx.env, ids)));
  const wasGiven = (record?: { listedAt?: number }): boolean => record !== undefined && (record.listedAt ?? 0) < since;
  return ids.filter((_, position) => !found.some((entries) => wasGiven(entries[position])));
}

/**
 * The ids of up to `limit` accounts. A page may be short, and still not the last. Under `"once"`, only an account that
 * changes while the list is read can come twice. A backup asks for `"at least once"`, which trusts no index for another.
 */
export async function listAccountIds(
  admin: AdminContext,
  cursor: string | undefined,
  limit: number,
  each: "once" | "at least once",
): Promise<{ ids: string[]; next: string | null }> {
  let place = cursor ? placeSchema.safeParse(tryJson(await unseal("accounts", cursor))).data : { index: 0 };
  if (!place) throw refusal("invalid_cursor");
  const { since = Date.now() } = place;
  const ids = new Set<string>();
  for (let steps = 0; place && steps < MAX_STEPS && ids.size < limit; steps++) {
    const read = place.index < 2 ? fromRecords : fromKeys;
    const step: Step = await read(admin, place, limit - ids.size);
    const fresh = each === "once" ? await notYetGiven(admin, step.ids, place.index, since) : step.ids;
    for (const id of fresh) ids.add(id);
    place = step.next;
  }
  return { ids: [...ids], next: place ? await seal("accounts", JSON.stringify({ ...place, since })) : null };
}
