import { decodeBase64Url, encodeBase64Url } from "hono/utils/encode";
import { refusal } from "../errors/error.ts";
import { sha256 } from "../util/crypto.ts";

const HASH_LENGTH = 12;

/** Ties a cursor to its list. KV takes a wrong cursor for the start of some other page, without complaint. */
export async function seal(prefix: string, cursor: string): Promise<string> {
  const hash = await sha256(prefix + cursor);
  const encoded = encodeBase64Url(new TextEncoder().encode(cursor).buffer);
  return hash.slice(0, HASH_LENGTH) + encoded.replaceAll("=", "");
}

export async function unseal(prefix: string, sealed: string): Promise<string> {
  const encoded = sealed.slice(HASH_LENGTH);
  const isBase64Url = /^[\w-]+$/.test(encoded) && encoded.length % 4 !== 1;
  const cursor = isBase64Url ? new TextDecoder().decode(decodeBase64Url(encoded)) : "";
  if ((await seal(prefix, cursor)) !== sealed) throw refusal("invalid_cursor");
  return cursor;
}
