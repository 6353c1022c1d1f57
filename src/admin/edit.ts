import { AccountClient } from "../accounts/client.ts";
import { type KeyRecord, type KvTable, keyIdOf, newer } from "../accounts/records.ts";
import { retryLater } from "../errors/error.ts";
import { logEvent } from "../request/log.ts";
import { binding, limiterFor } from "../storage/bindings.ts";
import { callWithOneRetry, retryInBackground } from "../storage/calls.ts";
import type { Notice } from "../storage/limiter/notices.ts";
import { sleep } from "../util/time.ts";
import type { AdminContext } from "./context.ts";

const WAIT_MS = 4000;

interface Locked<T> {
  current: T | undefined;
  /** Writes the record's next revision to KV. */
  write(record: T): Promise<T>;
}

/**
 * Runs `work` under a KV record's lock. The lock also remembers the latest copy, because KV may serve an old one, or
 * an old miss, for a minute or more. Without a `LIMITER` binding there is only KV to ask.
 */
export async function withRecord<T extends { rev: number }, Result>(
  { ctx }: AdminContext,
  table: KvTable<T>,
  id: string,
  work: (record: Locked<T>) => Result | Promise<Result>,
): Promise<Result> {
  const { env, id: holder } = ctx;
  const name = `record:${table.prefix}${id}`;
  const acquire = async (): Promise<{ latest?: string }> => {
    for (const deadline = Date.now() + WAIT_MS; Date.now() < deadline; await sleep(50)) {
      const attempt = await callWithOneRetry(async () => limiterFor(env, name).lock(holder));
      if (attempt.locked) return attempt;
    }
    throw retryLater("service_unavailable", 1000, {
      message: "Another change to this record is under way. Try again.",
    });
  };
  const lock = env.LIMITER && (await acquire());
  let written: string | undefined;
  try {
    const current = newer(await table.read(env, id), table.parse(lock?.latest));
    const write = async (record: T): Promise<T> => {
      if (current) binding(env, "LIMITER", "ADMIN_TOKEN");
      const next = { ...record, rev: (current?.rev ?? 0) + 1 };
      await table.write(env, id, next);
      written = JSON.stringify(next);
      return next;
    };
    return await work({ current, write });
  } finally {
    // Should this never arrive, the lock ends by itself, and KV's copy has the higher revision.
    const unlock = (): Promise<void> => limiterFor(env, name).unlock(holder, written);
    if (lock) await retryInBackground(unlock, ctx.defer, () => {});
  }
}

/** Changes a KV record. `change` gets the latest one, if there is any, and returns the next. */
export function editRecord<T extends { rev: number }>(
  admin: AdminContext,
  table: KvTable<T>,
  id: string,
  change: (current: T | undefined) => T | Promise<T>,
): Promise<T> {
  return withRecord(admin, table, id, async ({ current, write }) => write(await change(current)));
}

/** Tells an account's object of a change, so that it holds in isolates that KV has yet to reach. */
export async function notify({ ctx }: AdminContext, account: string, notice: Notice): Promise<void> {
  if (!ctx.env.LIMITER) return;
  await retryInBackground(
    () => new AccountClient(ctx.env, account).notify(notice),
    ctx.defer,
    (error) => logEvent(ctx, "error", "change_delayed", { account, key_id: notice.key?.id }, error),
  );
}

export function notifyOfKey(
  admin: AdminContext,
  { hash, account, rev, disabled, expiresAt }: KeyRecord,
  revoked = false,
): Promise<void> {
  return notify(admin, account, { key: { id: keyIdOf(hash), rev, revoked, disabled, expiresAt } });
}
