import { callWithTimeout } from "./calls.ts";

const MAX_PAGES = 20;

interface KvListing {
  keys: KVNamespaceListKey<unknown>[];
  /** Set where there may be more. */
  cursor?: string;
}

/** Lists up to `limit` keys. A page from KV can be short or empty and still not the last, so it reads on. */
export async function listKeys(kv: KVNamespace, prefix: string, limit: number, start?: string): Promise<KvListing> {
  const keys: KvListing["keys"] = [];
  let cursor = start;
  for (let pages = 0; pages < MAX_PAGES && keys.length < limit; pages++) {
    const page = await callWithTimeout(() => kv.list({ prefix, limit: limit - keys.length, cursor }));
    keys.push(...page.keys);
    if (page.list_complete) return { keys };
    cursor = page.cursor;
  }
  return { keys, cursor };
}
