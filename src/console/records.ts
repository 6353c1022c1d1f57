import * as z from "zod/mini";

// What the console reads of the admin API's answers. An older gateway leaves some members out.

const text = z.nullish(z.string());
const number = z.nullish(z.number());
const texts = z._default(z.array(z.string()), []);
const paged = { next_cursor: text, uncounted: number, unrecorded: number };

export const meSchema = z.object({ name: z.string(), role: z.string(), plans: texts, journal: z.boolean() });

export const accountSchema = z.object({
  id: z.string(),
  plan: text,
  status: z.string(),
  credits: z.number(),
  quota_used: z.number(),
  quota_limit: number,
});
export const accountsPage = z.object({ accounts: z.array(accountSchema), ...paged });

export const keySchema = z.object({
  id: z.string(),
  account: z.string(),
  name: text,
  scopes: texts,
  allowed_ips: texts,
  disabled: z.boolean(),
  expires_at: text,
  created_at: text,
  last_used_at: text,
  revoked_at: text,
});
export const keysPage = z.object({ keys: z.array(keySchema), ...paged });

const usageRow = z.object({
  name: text,
  requests: z.number(),
  errors: z.number(),
  refused: z.number(),
  credits: z.number(),
  p50_ms: z.number(),
  p99_ms: z.number(),
});
export const usagePage = z.object({ rows: z.array(usageRow), ...paged });

export const groupSchema = z.object({
  id: z.string(),
  endpoint: z.string(),
  status: z.number(),
  code: text,
  message: z.string(),
  refused: z.boolean(),
  count: z.number(),
  accounts: z.number(),
  removed: texts,
  is_new: z.boolean(),
  first_seen: z.string(),
  last_seen: z.string(),
  hours: z._default(z.array(z.object({ hour: z.string(), count: z.number() })), []),
  top_accounts: z._default(z.array(z.object({ account: text, count: z.number() })), []),
});
export const groupsPage = z.object({ groups: z.array(groupSchema), ...paged });

export const requestSchema = z.looseObject({
  request_id: z.string(),
  time: z.string(),
  method: z.string(),
  path: z.string(),
  status: z.number(),
  duration_ms: z.number(),
  ...{ route: text, code: text, message: text, reason: text, config_error: text, group: text },
  ...{ account: text, key_id: text, token_hash: text, address: text, user_agent: text, client_request_id: text },
  ...{ origin_status: number, origin_ms: number, origin_said: text, origin_request_id: text, credits: number },
  envelope: z.optional(z.boolean()),
  replayed: z.optional(z.boolean()),
  fields: texts,
  removed: texts,
  would_refuse: z._default(z.array(z.object({ guard: z.string(), code: z.string(), status: z.number() })), []),
});
export const requestsPage = z.object({ requests: z.array(requestSchema), ...paged });

const changeSchema = z.looseObject({
  time: z.string(),
  action: z.string(),
  admin: text,
  address: text,
  account: text,
  key_id: text,
});
export const changesPage = z.object({ changes: z.array(changeSchema), ...paged });

export type Me = z.output<typeof meSchema>;
export type Account = z.output<typeof accountSchema>;
export type Key = z.output<typeof keySchema>;
export type UsageRow = z.output<typeof usageRow>;
export type Group = z.output<typeof groupSchema>;
export type RequestRecord = z.output<typeof requestSchema>;
