import type { CustomMethod } from "../config/auth-schema.ts";
import { GatewayError, refusal, retryLater } from "../errors/error.ts";
import type { Caller, RequestContext } from "../request/context.ts";
import type { AccountRecord } from "../storage/kv-records.ts";
import { type KvRecords, keyIdOf } from "../storage/kv-records.ts";
import { messageOf } from "../util/text.ts";
import type { Credential } from "./credential.ts";
import { verifyCustom } from "./custom.ts";
import { Unauthenticated } from "./token.ts";

export interface Identified {
  caller: Caller;
  account?: Pick<AccountRecord, "status" | "plan">;
}

/** A JWT's or a custom check's account needs no record, and so no KV. One that it has applies. */
async function storedAccount(
  { env }: RequestContext,
  records: KvRecords,
  id: string,
): Promise<AccountRecord | undefined> {
  return env.GATEWAY_KV && records.accounts.cached(env, id);
}

async function identifyKey({ env }: RequestContext, records: KvRecords, hash: string): Promise<Identified> {
  const keyId = keyIdOf(hash);
  const key = await records.keys.cached(env, keyId);
  if (key?.hash !== hash) throw new Unauthenticated("invalid_api_key");
  const [revocation, account] = await Promise.all([
    records.revocations.cached(env, keyId),
    records.accounts.cached(env, key.account),
  ]);
  if (revocation) throw new Unauthenticated("invalid_api_key");
  if (key.expiresAt !== null && key.expiresAt <= Date.now()) throw new Unauthenticated("expired_api_key");
  if (key.disabled) throw refusal("key_disabled");
  const tenants = key.tenants.length > 0 ? key.tenants : undefined;
  return {
    caller: { hash, subject: keyId, identity: { account: key.account, keyId, scopes: key.scopes, tenants } },
    account,
  };
}

async function identifyCustom(
  ctx: RequestContext,
  records: KvRecords,
  methods: CustomMethod[],
  token: string,
  hash: string,
): Promise<Identified> {
  for (const method of methods) {
    const verdict = await verifyCustom(method, token, hash);
    if (!verdict) continue;
    const { account, scopes = [], tenants, plan } = verdict;
    const stored = await storedAccount(ctx, records, account);
    return {
      caller: { hash, subject: keyIdOf(hash), identity: { account, scopes, tenants } },
      account: { status: stored?.status ?? "active", plan: plan ?? stored?.plan ?? null },
    };
  }
  throw new Unauthenticated("invalid_api_key");
}

/** Finds out whose the first credential is. Other methods of its mode that found the same token get a try too. */
export async function identify(
  ctx: RequestContext,
  records: KvRecords,
  credentials: [Credential, ...Credential[]],
  hash: string,
): Promise<Identified> {
  const [{ token, method }] = credentials;
  if (method.mode === "format") return { caller: { hash } };
  try {
    if (method.mode === "keys") return await identifyKey(ctx, records, hash);
    const methods = credentials.filter((other) => other.token === token).map((other) => other.method);
    if (method.mode === "custom")
      return await identifyCustom(
        ctx,
        records,
        methods.filter((other) => other.mode === "custom"),
        token,
        hash,
      );
    const { identifyJwt } = await import("./jwt.ts");
    const identity = await identifyJwt(
      token,
      methods.filter((other) => other.mode === "jwt"),
      ctx.config.oneJwtKeySource,
    );
    return { caller: { hash, identity }, account: await storedAccount(ctx, records, identity.account) };
  } catch (error) {
    if (error instanceof GatewayError) throw error;
    // Not knowing is neither a pass nor an invalid key. The token is taken out here, since a short one is not masked.
    throw retryLater("auth_lookup_failed", 1000, { note: messageOf(error).replaceAll(token, "[redacted]") });
  }
}
