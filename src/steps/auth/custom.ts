import * as z from "zod/mini";
import { isAccountId } from "../../accounts/account-id.ts";
import type { CustomMethod } from "../../config/auth-schema.ts";
import { isString } from "../../util/json.ts";
import { LoadingCache } from "../../util/loading-cache.ts";
import { getOrCreate } from "../../util/maps.ts";
import { withTimeout } from "../../util/time.ts";

const VERIFY_MS = 5000;
const QUEUE_MS = 1000;
const CACHE_ENTRIES = 10_000;

const verdictSchema = z.nullable(
  z.object({
    account: z.pipe(
      z.pipe(z.union([z.string(), z.int()]), z.transform(String)),
      z.string().check(z.refine(isAccountId)),
    ),
    scopes: z.optional(z.array(z.string())),
    tenants: z.optional(z.array(z.string())),
    plan: z.nullish(z.string()),
    // Any value, since a verdict may be a database's row that has a column of this name.
    expires_at: z.optional(z.unknown()),
  }),
);
type Verdict = NonNullable<z.output<typeof verdictSchema>>;

function expiryOf({ expires_at: expiry }: Verdict): number {
  if (expiry instanceof Date) return expiry.getTime() || 0;
  return (isString(expiry) && Date.parse(expiry)) || Number.POSITIVE_INFINITY;
}

const caches = new WeakMap<CustomMethod, LoadingCache<Verdict>>();

async function verify({ verify: check }: CustomMethod, token: string): Promise<Verdict | undefined> {
  const answer = await withTimeout(VERIFY_MS, Promise.resolve(check(token)));
  const result = verdictSchema.safeParse(answer, { jitless: true });
  // The value itself stays out of the message: it may be a row with the key in it.
  if (!result.success)
    throw new Error("verify returned neither null nor { account, scopes?, tenants?, plan?, expires_at? }");
  return result.data ?? undefined;
}

/** What the API's own check says of a token, or `undefined` if it does not know it. Throws if the check fails. */
export function verifyCustom(method: CustomMethod, token: string, hash: string): Promise<Verdict | undefined> {
  const cache = getOrCreate(caches, method, () => new LoadingCache(CACHE_ENTRIES, method.cache, QUEUE_MS, expiryOf));
  return cache.get(hash, () => verify(method, token));
}
