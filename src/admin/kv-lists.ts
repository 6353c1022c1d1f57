import { decodeBase64Url, encodeBase64Url } from "hono/utils/encode";
import { refusal } from "../errors/error.ts";
import { type Bindings, binding } from "../storage/bindings.ts";
import { listKeys } from "../storage/kv-list.ts";
import { putMark } from "../storage/kv-write.ts";
import { sha256 } from "../util/crypto.ts";
import { fromUtf8, toUtf8 } from "../util/utf8.ts";

export const KEY_INDEX = "account-key:";
const HASH_LENGTH = 12;

/** Ties a cursor to its list. KV takes a wrong cursor for the start of some other page, without complaint. */
export async function seal(prefix: string, cursor: string): Promise<string> {
  const hash = await sha256(prefix + cursor);
  const encoded = encodeBase64Url(toUtf8(cursor).buffer);
  return hash.slice(0, HASH_LENGTH) + encoded.replaceAll("=", "");
}

export async function unseal(prefix: string, sealed: string): Promise<string> {
  const encoded = sealed.slice(HASH_LENGTH);
  const isBase64Url = /^[\w-]+$/.test(encoded) && encoded.length % 4 !== 1;
  const cursor = isBase64Url ? fromUtf8(decodeBase64Url(encoded)) : "";
  if ((await seal(prefix, cursor)) !== sealed) throw refusal("invalid_cursor");
  return cursor;
}

/** One page of the names in KV that have this prefix, which is taken off them. */
export async function listNames(
  env: Bindings,
  prefix: string,
  cursor: string | undefined,
  limit: number,
): Promise<{ names: string[]; next: string | null }> {
  const start = cursor ? await unseal(prefix, cursor) : undefined;
  const page = await listKeys(binding(env, "GATEWAY_KV"), prefix, limit, start);
  return {
    names: page.keys.map(({ name }) => name.slice(prefix.length)),
    next: page.cursor === undefined ? null : await seal(prefix, page.cursor),
  };
}

/** By hash, so that no account's prefix is the start of another's. */
async function prefixFor(account: string | undefined): Promise<string> {
  return account === undefined ? KEY_INDEX : `${KEY_INDEX}${await sha256(account)}:`;
}

export async function indexKey(env: Bindings, account: string, keyId: string): Promise<void> {
  const name = (await prefixFor(account)) + keyId;
  await putMark(binding(env, "GATEWAY_KV"), { name, text: '{"v":1}' });
}

export async function listKeyIds(
  env: Bindings,
  { account, cursor, limit }: { account?: string; cursor?: string; limit: number },
): Promise<{ ids: string[]; next: string | null }> {
  const { names, next } = await listNames(env, await prefixFor(account), cursor, limit);
  return { ids: names.map((name) => name.slice(name.lastIndexOf(":") + 1)), next };
}
