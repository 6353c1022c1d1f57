import * as z from "zod/mini";
import { refusal } from "../errors/error.ts";
import { binding } from "../storage/bindings.ts";
import { listKeys } from "../storage/kv-list.ts";
import { tryJson } from "../util/json.ts";
import type { AdminContext } from "./context.ts";
import { KEY_INDEX, seal, unseal } from "./kv-lists.ts";

// No one index has every account of an earlier release. So three are read in turn: of settings, of credits and of keys.
// Each leaves out the accounts that an earlier one has.

const MAX_STEPS = 10;
const KEYS_AT_ONCE = 1000;

const placeSchema = z.object({ index: z.number(), cursor: z.optional(z.string()), after: z.optional(z.string()) });
/** `after` is the hash of the last account that the index of keys has given. */
type Place = z.output<typeof placeSchema>;

interface Step {
  ids: string[];
  next?: Place;
}

async function fromRecords({ ctx, records }: AdminContext, place: Place, limit: number): Promise<Step> {
  const { prefix } = place.index === 0 ? records.accounts : records.funded;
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

async function step(admin: AdminContext, place: Place, limit: number): Promise<Step> {
  const read = place.index < 2 ? fromRecords : fromKeys;
  const { ids, next } = await read(admin, place, limit);
  const earlier = [admin.records.accounts, admin.records.funded].slice(0, place.index);
  const found = await Promise.all(earlier.map((table) => table.readMany(admin.ctx.env, ids)));
  return { ids: ids.filter((_, index) => found.every((records) => !records[index])), next };
}

/** The ids of up to `limit` accounts. A page may be short, and still not the last. */
export async function listAccountIds(
  admin: AdminContext,
  cursor: string | undefined,
  limit: number,
): Promise<{ ids: string[]; next: string | null }> {
  let place = cursor ? placeSchema.safeParse(tryJson(await unseal("accounts", cursor))).data : { index: 0 };
  if (!place) throw refusal("invalid_cursor");
  const ids: string[] = [];
  for (let steps = 0; place && steps < MAX_STEPS && ids.length < limit; steps++) {
    const found = await step(admin, place, limit - ids.length);
    ids.push(...found.ids);
    place = found.next;
  }
  return { ids, next: place ? await seal("accounts", JSON.stringify(place)) : null };
}
