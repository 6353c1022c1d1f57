import type { AccountStatus } from "../account-status.ts";
import { KV_CATCH_UP_MS, KV_GIVE_UP_MS } from "../calls.ts";
import { loadRecord } from "../sync-storage.ts";

const KEY = "notices";
const MAX_KEYS = 1000;

export interface KeyNotice {
  id: string;
  rev: number;
  revoked?: boolean;
  /** KV has refused the change so far, so there is no telling when isolates will have it. */
  isUnwritten?: boolean;
  disabled: boolean;
  expiresAt: number | null;
}

export interface AccountNotice {
  rev: number;
  status: AccountStatus;
  plan: string | null;
}

/** An admin's change, which an account's object knows before every isolate can have it from KV. */
export interface Notice {
  key?: KeyNotice;
  account?: AccountNotice;
}

export interface Notices {
  v: 1;
  /** Past `until` it refuses nobody, and only tells an isolate that has yet to read the account which plan to expect. */
  account?: AccountNotice & { until: number };
  /** Oldest first. */
  keys: (KeyNotice & { until: number })[];
}

/** The revisions of a caller's records that an isolate has. */
export interface CallerRevisions {
  keyId?: string;
  key?: number;
  account: number;
}

export type Denial =
  "invalid_api_key" | "expired_api_key" | "key_disabled" | "account_suspended" | "subscription_past_due";

export function loadNotices(storage: SyncKvStorage): Notices {
  return loadRecord<Notices>(storage, KEY) ?? { v: 1, keys: [] };
}

function saveNotices(storage: SyncKvStorage, notices: Notices): void {
  if (notices.account || notices.keys.length > 0) storage.put(KEY, notices);
  else storage.delete(KEY);
}

/** Notices may come late or twice. None undoes a newer one, and nothing undoes a revocation. */
export function addNotice(storage: SyncKvStorage, { key, account }: Notice, now: number): void {
  const notices = loadNotices(storage);
  const until = now + KV_CATCH_UP_MS;
  const current = notices.account && notices.account.until > now ? notices.account : undefined;
  if (account && !(current && current.rev > account.rev)) notices.account = { ...account, until };
  const known = notices.keys.find(({ id }) => id === key?.id);
  if (key && !known?.revoked && (key.revoked || key.rev >= (known?.rev ?? 0))) {
    const added = { ...key, until: key.isUnwritten ? now + KV_GIVE_UP_MS : until };
    notices.keys = [...notices.keys.filter((other) => other !== known), added].slice(-MAX_KEYS);
  }
  saveNotices(storage, notices);
}

/** Why a caller must be refused by what its isolate does not know yet, in the order in which isolates check. */
export function denialOf({ keys, account }: Notices, caller: CallerRevisions, now: number): Denial | undefined {
  const key = keys.findLast(({ id }) => id === caller.keyId);
  if (key?.revoked) return "invalid_api_key";
  if (key && key.rev > (caller.key ?? 0) && key.until > now) {
    if (key.expiresAt !== null && key.expiresAt <= now) return "expired_api_key";
    if (key.disabled) return "key_disabled";
  }
  if (!account || account.rev <= caller.account || account.until <= now) return undefined;
  if (account.status === "active") return undefined;
  return account.status === "suspended" ? "account_suspended" : "subscription_past_due";
}

/** Deletes the notices of keys that KV has caught up on. Returns when there will be more to delete. */
export function sweepNotices(storage: SyncKvStorage, now: number): number {
  const notices = loadNotices(storage);
  const keys = notices.keys.filter(({ until }) => until > now);
  if (keys.length < notices.keys.length) saveNotices(storage, { ...notices, keys });
  return Math.min(...keys.map(({ until }) => until));
}
