import { isObject, tryJson } from "../util/json.ts";
import { sleep } from "../util/time.ts";
import { callWithTimeout } from "./calls.ts";

/** KV takes one write a second for each key. */
const WRITE_PAUSE_MS = 1100;

/** A record's name in KV, and its JSON. */
export interface KvWrite {
  name: string;
  text: string;
}

async function withSecondTry(put: () => Promise<void>): Promise<void> {
  try {
    await put();
  } catch {
    await sleep(WRITE_PAUSE_MS);
    await put();
  }
}

export function putRecord(kv: KVNamespace, { name, text }: KvWrite): Promise<void> {
  return withSecondTry(() => callWithTimeout(() => kv.put(name, text)));
}

/** For a record that is the same whoever writes it. KV's 429 then means that someone else just has. */
export function putMark(kv: KVNamespace, { name, text }: KvWrite): Promise<void> {
  return withSecondTry(async () => {
    try {
      await callWithTimeout(() => kv.put(name, text));
    } catch (error) {
      if (!/429 Too Many Requests/.test(String(error))) throw error;
    }
  });
}

function revisionIn(text: string): number {
  const record = tryJson(text);
  return isObject(record) ? Number(record.rev) : 0;
}

/** Makes writes that may have been made already, in their order, and undoes no later revision. */
export async function finishWrites(kv: KVNamespace, writes: KvWrite[]): Promise<void> {
  for (const write of writes) {
    const stored = await callWithTimeout(() => kv.get(write.name, { cacheTtl: 30 }));
    if (stored === null || revisionIn(stored) < revisionIn(write.text)) await putRecord(kv, write);
  }
}
