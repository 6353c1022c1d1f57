import { putWithRetry } from "../accounts/records.ts";
import { type Bindings, binding } from "../storage/bindings.ts";
import { listKeys } from "../storage/kv-list.ts";
import { sha256 } from "../util/crypto.ts";
import { seal, unseal } from "./cursor.ts";

export const KEY_INDEX = "account-key:";

/** By hash, so that no account's prefix is the start of another's. */
async function prefixFor(account: string | undefined): Promise<string> {
  return account === undefined ? KEY_INDEX : `${KEY_INDEX}${await sha256(account)}:`;
}

export async function indexKey(env: Bindings, account: string, keyId: string): Promise<void> {
  await putWithRetry(env, (await prefixFor(account)) + keyId, '{"v":1}');
}

export async function listKeyIds(
  env: Bindings,
  { account, cursor, limit }: { account?: string; cursor?: string; limit: number },
): Promise<{ ids: string[]; next: string | null }> {
  const prefix = await prefixFor(account);
  const start = cursor ? await unseal(prefix, cursor) : undefined;
  const page = await listKeys(binding(env, "GATEWAY_KV"), prefix, limit, start);
  return {
    ids: page.keys.map(({ name }) => name.slice(name.lastIndexOf(":") + 1)),
    next: page.cursor === undefined ? null : await seal(prefix, page.cursor),
  };
}
