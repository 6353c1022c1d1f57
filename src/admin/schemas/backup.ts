import * as z from "zod/mini";
import { wholeNumber } from "../../config/values.ts";
import { ACCOUNT_STATUSES } from "../../storage/account-status.ts";
import { accountId, ipList, keyLimit, label, scopeList, storedReference, tenantList } from "./terms.ts";

// The records of a backup file, which is a stored format. Every member is required, if only as `null`, so that one
// which an edit has lost or misspelt cannot unrevoke a key or untie it from its addresses.

export const BACKUP_FORMAT = "envelope-gateway-backup";
export const BACKUP_VERSION = 1;
/** A key takes up to fifteen calls to restore, and one request may make 1,000. */
export const RECORDS_AT_ONCE = 50;

const time = z.number().check(z.minimum(-8.64e15), z.maximum(8.64e15));

// Loose, so that members which a later release added to a key survive.
const savedKey = z
  .looseObject({
    type: z.literal("key"),
    id: z.string(),
    hash: z.string().check(z.regex(/^[\da-f]{64}$/, "Must be 64 hex digits")),
    account: accountId,
    name: z.nullable(label),
    prefix: z.nullable(z.string()),
    scopes: scopeList,
    tenants: tenantList,
    allowedIps: ipList,
    rateLimit: z.nullable(keyLimit),
    disabled: z.boolean(),
    createdAt: time,
    expiresAt: z.nullable(time),
    graced: z.nullable(z.object({ expiresAt: z.nullable(time) })),
    revokedAt: z.nullable(time),
  })
  .check(z.refine(({ id, hash }) => id === `key_${hash.slice(0, 24)}`, { path: ["id"], error: "Must match the hash" }));

const savedAccount = z.strictObject({
  type: z.literal("account"),
  id: accountId,
  settings: z.nullable(z.looseObject({ plan: z.nullable(z.string()), status: z.enum(ACCOUNT_STATUSES) })),
  credits: z.nullable(wholeNumber),
  usage: z.nullable(z.strictObject({ month: time, used: wholeNumber })),
});

const savedTopUp = z.strictObject({
  type: z.literal("top_up"),
  account: accountId,
  reference: storedReference,
  amount: z.int(),
  at: time,
});

export const savedRecord = z.discriminatedUnion("type", [savedKey, savedAccount, savedTopUp]);

export type SavedRecord = z.output<typeof savedRecord>;
export type SavedKey = z.output<typeof savedKey>;
export type SavedAccount = z.output<typeof savedAccount>;

/** Where an account's top-ups go on, and when its balance was read. */
export const topUpCursor = z.strictObject({ id: accountId, after: storedReference, until: z.number() });
export type TopUpCursor = z.output<typeof topUpCursor>;
