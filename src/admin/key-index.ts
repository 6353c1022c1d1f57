import { refusal } from "../errors/error.ts";
import { type Bindings, binding } from "../storage/bindings.ts";
import { listKeys } from "../storage/kv/list.ts";
import { putWithRetry } from "../storage/kv/records.ts";
import { sha256 } from "../util/crypto.ts";

/** By hash, so that no account's prefix is the start of another's. */
async function prefixFor(account: string | undefined): Promise<string> {
  return account === undefined ? "account-key:" : `account-key:${await sha256(account)}:`;
}

/** Ties a cursor to its list. KV takes a wrong cursor for the start of some other page, without complaint. */
async function seal(prefix: string, cursor: string): Promise<string> {
  const encoded = btoa(cursor).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return `${(await sha256(prefix + cursor)).slice(0, 12)}${encoded}`;
}

async function unseal(prefix: string, sealed: string): Promise<string> {
  const encoded = sealed.slice(12).replaceAll("-", "+").replaceAll("_", "/");
  const cursor = /^[a-z\d+/]+$/i.test(encoded) && encoded.length % 4 !== 1 ? atob(encoded) : "";
  if ((await seal(prefix, cursor)) !== sealed) throw refusal("invalid_cursor");
  return cursor;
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
