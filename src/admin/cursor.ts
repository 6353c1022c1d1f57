import { refusal } from "../errors/error.ts";
import { sha256 } from "../util/crypto.ts";

/** Ties a cursor to its list. KV takes a wrong cursor for the start of some other page, without complaint. */
export async function seal(prefix: string, cursor: string): Promise<string> {
  const encoded = btoa(cursor).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return `${(await sha256(prefix + cursor)).slice(0, 12)}${encoded}`;
}

export async function unseal(prefix: string, sealed: string): Promise<string> {
  const encoded = sealed.slice(12).replaceAll("-", "+").replaceAll("_", "/");
  const cursor = /^[a-z\d+/]+$/i.test(encoded) && encoded.length % 4 !== 1 ? atob(encoded) : "";
  if ((await seal(prefix, cursor)) !== sealed) throw refusal("invalid_cursor");
  return cursor;
}
