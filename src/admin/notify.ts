import { AccountClient } from "../accounts/client.ts";
import { type AccountRecord, type KeyRecord, keyIdOf } from "../accounts/records.ts";
import { logEvent } from "../request/log.ts";
import { retryInBackground } from "../storage/calls.ts";
import type { KeyNotice, Notice } from "../storage/limiter/notices.ts";
import type { AdminContext } from "./context.ts";

/** Tells an account's object of a change, so that it holds in isolates that KV has yet to reach. */
async function notify({ ctx }: AdminContext, account: string, notice: Notice): Promise<void> {
  if (!ctx.env.LIMITER) return;
  await retryInBackground(
    () => new AccountClient(ctx.env, account).notify(notice),
    ctx.defer,
    (error) => logEvent(ctx, "error", "change_delayed", { account, key_id: notice.key?.id }, error),
  );
}

export function notifyOfAccount(admin: AdminContext, id: string, { rev, plan, status }: AccountRecord): Promise<void> {
  return notify(admin, id, { account: { rev, plan, status } });
}

export function notifyOfKey(
  admin: AdminContext,
  { hash, account, rev, disabled, expiresAt }: KeyRecord,
  revocation?: Pick<KeyNotice, "revoked" | "isUnwritten">,
): Promise<void> {
  return notify(admin, account, { key: { id: keyIdOf(hash), rev, disabled, expiresAt, ...revocation } });
}
