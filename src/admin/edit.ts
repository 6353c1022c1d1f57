import { GatewayError, retryLater } from "../errors/error.ts";
import { binding, limiterFor } from "../storage/bindings.ts";
import { callWithOneRetry } from "../storage/calls.ts";
import { type KvTable, newer } from "../storage/kv-records.ts";
import { sleep } from "../util/time.ts";
import type { AdminContext } from "./context.ts";

const WAIT_MS = 4000;

/**
 * Changes a KV record under a lock that also remembers its latest copy, so that no change is made to a stale one and
 * none is lost. `change` gets the current record, if there is one, and returns the next.
 */
export async function editRecord<T extends { rev: number }>(
  { ctx: { env, id: holder } }: AdminContext,
  table: KvTable<T>,
  id: string,
  change: (current: T | undefined) => T | Promise<T>,
): Promise<T> {
  const name = `record:${table.prefix}${id}`;
  const acquire = async (): Promise<{ latest?: string }> => {
    binding(env, "LIMITER", "ADMIN_TOKEN");
    for (const deadline = Date.now() + WAIT_MS; Date.now() < deadline; await sleep(50)) {
      const attempt = await callWithOneRetry(async () => limiterFor(env, name).lock(holder));
      if (attempt.locked) return attempt;
    }
    throw retryLater("service_unavailable", 1000, {
      message: "Another change to this record is under way. Try again.",
    });
  };
  const lock = await acquire().catch(async (error) => {
    // A record that does not exist yet has no change to lose.
    if (error instanceof GatewayError || (await table.read(env, id))) throw error;
    return undefined;
  });

  let written: string | undefined;
  try {
    const current = newer(await table.read(env, id), table.parse(lock?.latest));
    const next = { ...(await change(current)), rev: (current?.rev ?? 0) + 1 };
    await table.write(env, id, next);
    written = JSON.stringify(next);
    return next;
  } finally {
    // Should this fail, the lock ends by itself, and KV's copy has the higher revision.
    if (lock) await callWithOneRetry(() => limiterFor(env, name).unlock(holder, written)).catch(() => {});
  }
}
