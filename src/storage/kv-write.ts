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

/** The Worker's bindings, as far as a request or an object needs them to finish a commit. */
export interface Stores {
  GATEWAY_KV?: KVNamespace;
  LIMITER?: {
    idFromName(name: string): DurableObjectId;
    get(id: DurableObjectId): { adoptWrite(write: KvWrite): Promise<void> };
  };
}

/** The name of the object that has a KV record's lock. */
export function lockNameOf(kvName: string): string {
  return `record:${kvName}`;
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

/**
 * Makes a commit's writes, which may have been made already. The caller has the lock of the last one's record. KV may be
 * too stale to show a later revision of the others, so each of those is handed to its own lock.
 */
export async function finishWrites({ GATEWAY_KV: kv, LIMITER: locks }: Stores, writes: KvWrite[]): Promise<void> {
  const own = writes.at(-1);
  if (!own) return;
  if (!kv || !locks) throw new Error("a commit needs both GATEWAY_KV and LIMITER");
  for (const other of writes.slice(0, -1))
    await callWithTimeout(async () => locks.get(locks.idFromName(lockNameOf(other.name))).adoptWrite(other));
  const stored = await callWithTimeout(() => kv.get(own.name, { cacheTtl: 30 }));
  if (stored === null || revisionIn(stored) < revisionIn(own.text)) await putRecord(kv, own);
}
