import * as z from "zod/mini";
import { parseDuration } from "../../config/units.ts";
import { duration, parsedString } from "../../config/values.ts";
import { ACCOUNT_STATUSES } from "../../storage/account-status.ts";
import { RECORDS_AT_ONCE, savedRecord, topUpCursor } from "./backup.ts";
import { accountId, ipList, keyLimit, label, newAccountId, newReference, scopeList, tenantList } from "./terms.ts";

// The bodies and queries that the admin API takes. The routes parse with them, and the client's methods take their types.

// Made from their classes, because `z.iso` would bring its whole namespace into the bundle.
const FORMAT = { type: "string", check: "string_format" } as const;
const DATE_TIME = { ...FORMAT, format: "datetime", offset: true, local: false, precision: null } as const;
const isoTime = z.union([new z.ZodMiniISODate({ ...FORMAT, format: "date" }), new z.ZodMiniISODateTime(DATE_TIME)]);

function parseMoment(text: string): number | undefined {
  const agoMs = parseDuration(text);
  if (agoMs !== undefined) return Math.max(0, Date.now() - agoMs);
  // In a query, the plus sign of an offset arrives as a space.
  const time = text.replace(" ", "+");
  return isoTime.safeParse(time).success ? Math.max(0, Date.parse(time)) : undefined;
}

function pageLimit(usual: number, most: number): z.ZodMiniDefault<z.ZodMiniType<number, number>> {
  const inRange = z.number().check(z.multipleOf(1), z.minimum(1), z.maximum(most));
  // Not `z.coerce`, which would bring its whole namespace too.
  return z._default(z.pipe(z.transform<number, number>(Number), inRange), usual);
}

const moment = parsedString(parseMoment, 'Must be an ISO 8601 time, or a duration back from now such as "24h"');
const account = z.optional(accountId);
const cursor = z.optional(z.string());
const limit = pageLimit(50, 100);

const expiry = z.pipe(
  new z.ZodMiniISODateTime({ ...DATE_TIME, error: () => "Must be an ISO 8601 time, such as 2030-01-31T00:00:00Z" }),
  z.transform(Date.parse),
);
const addresses = z.pipe(
  z.nullable(ipList),
  z.transform((list) => list ?? []),
);
const givenKey = z.optional(z.string().check(z.maxLength(1024)));
const grants = {
  scopes: z.optional(scopeList),
  tenants: z.optional(tenantList),
  allowed_ips: z.optional(addresses),
  expires_at: z.optional(z.nullable(expiry)),
  rate_limit: z.optional(z.nullable(keyLimit)),
};
export const newKey = z.strictObject({ account: newAccountId, name: z.optional(label), key: givenKey, ...grants });
export const keyChange = z.strictObject({ disabled: z.optional(z.boolean()), ...grants });
export const rotation = z.strictObject({ grace: z._default(duration("0s", "366d"), 0), key: givenKey });
export const keysQuery = z.object({
  account,
  cursor,
  limit,
  revoked: z.optional(z.enum(["true", "false"])),
  unused: z.optional(moment),
});

export const accountChange = z.strictObject({
  plan: z.optional(z.nullable(z.string())),
  status: z.optional(z.enum(ACCOUNT_STATUSES)),
});
export const creditChange = z
  .strictObject({
    amount: z.int().check(z.refine((amount) => amount !== 0, "Must not be zero")),
    reference: z.optional(newReference),
  })
  .check(
    z.refine(({ amount, reference }) => amount >= 0 || reference !== undefined, {
      path: ["reference"],
      error: "Is required to take credits away",
    }),
  );
export const accountsQuery = z.object({ cursor, limit });

const text = z.optional(z.string().check(z.maxLength(300)));
const since = z._default(moment, () => Date.now() - 86_400_000);
const period = { since, until: z.optional(moment) };
export const requestsQuery = z.object({ cursor: text, account, code: text, group: text, since, limit });
export const groupsQuery = z.object({
  cursor: text,
  account,
  ...period,
  hours: text,
  new: text,
  limit: pageLimit(100, 1000),
});
export const groupQuery = z.object({ cursor: text, ...period });
export const usageQuery = z.object({
  cursor: text,
  by: z._default(z.enum(["account", "key", "endpoint", "hour"]), "account"),
  account,
  ...period,
  limit: pageLimit(1000, 10_000),
});
export const evidenceQuery = z.object({ cursor: text, ...period, limit: pageLimit(5000, 5000) });
export const changesQuery = z.object({ cursor: text, account, key_id: text, limit });

export const backupQuery = z.object({ cursor, successors: z.optional(z.literal("true")) });
export const accountsToSave = z.strictObject({
  accounts: z.array(z.union([accountId, topUpCursor])).check(z.maxLength(RECORDS_AT_ONCE)),
});
export const restoreQuery = z.object({ backup: text });
export const recordsToRestore = z.strictObject({
  records: z.array(savedRecord).check(z.maxLength(RECORDS_AT_ONCE)),
  dry_run: z.boolean(),
});
