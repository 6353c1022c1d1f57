import { type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { type GatewayError, refusal } from "../errors/error.ts";
import type { AdminContext } from "./context.ts";
import { isoOf } from "./journal-access.ts";
import type { Key } from "./schemas/answers.ts";
import { isKeyId } from "./schemas/terms.ts";

function timeOf(time: number | null | undefined): string | null {
  return typeof time === "number" ? isoOf(time) : null;
}

/** `uses` has when keys were last used, by id. */
export function keyJson(key: KeyRecord, uses?: Map<unknown, number>, revokedAt?: number): Required<Key> {
  const id = keyIdOf(key.hash);
  return {
    id,
    account: key.account,
    name: key.name,
    scopes: key.scopes,
    tenants: key.tenants,
    disabled: key.disabled,
    allowed_ips: key.allowedIps ?? [],
    rate_limit: key.rateLimit ?? null,
    expires_at: timeOf(key.expiresAt),
    created_at: isoOf(key.createdAt),
    last_used_at: timeOf(uses?.get(id)),
    revoked_at: timeOf(revokedAt),
  };
}

export function noSuchKey(): GatewayError {
  return refusal("not_found", { message: "There is no key with this id, or it has been revoked." });
}

export function checkId(id: string): string {
  if (!isKeyId(id)) throw noSuchKey();
  return id;
}

interface StoredKey {
  key: KeyRecord;
  revokedAt?: number;
}

export async function readKey({ ctx, records }: AdminContext, id: string): Promise<StoredKey> {
  const [key, revocation] = await Promise.all([
    records.keys.read(ctx.env, checkId(id)),
    records.revocations.read(ctx.env, id),
  ]);
  if (!key) throw refusal("not_found", { message: "There is no key with this id." });
  return { key, revokedAt: revocation?.revokedAt };
}

/** An id that has no key is left out. */
export async function readKeys({ ctx, records }: AdminContext, ids: string[]): Promise<StoredKey[]> {
  const [keys, revocations] = await Promise.all([
    records.keys.readMany(ctx.env, ids),
    records.revocations.readMany(ctx.env, ids),
  ]);
  return keys.flatMap((key, index) => (key ? { key, revokedAt: revocations[index]?.revokedAt } : []));
}
