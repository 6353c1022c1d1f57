import { toUtf8 } from "../util/utf8.ts";

/** An account's id must fit in a KV key. */
export function isAccountId(id: string): boolean {
  return id !== "" && id.isWellFormed() && !/\p{Cc}/u.test(id) && toUtf8(id).length <= 256;
}
