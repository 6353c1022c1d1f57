/** An account's id must fit in a KV key. */
export function isAccountId(id: string): boolean {
  return id !== "" && id.isWellFormed() && !/\p{Cc}/u.test(id) && new TextEncoder().encode(id).length <= 256;
}
