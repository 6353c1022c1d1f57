import type { AuthMethod } from "../config/schema.ts";
import { GatewayError, refusal, retryLater } from "../errors/error.ts";
import type { Caller, Identity, RequestContext } from "../request/context.ts";
import { type AccountRecord, type KvRecords, keyIdOf } from "../storage/kv-records.ts";
import { messageOf } from "../util/text.ts";
import { Unauthenticated } from "./token.ts";

export interface Identified {
  caller: Caller;
  account?: AccountRecord;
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
  const identity: Identity = { account: key.account, keyId, scopes: key.scopes, tenants: key.tenants };
  return { caller: { hash, identity, withholdKey: true }, account };
}

/** Finds out whose token this is, by the methods that its shape selected. */
export async function identify(
  ctx: RequestContext,
  records: KvRecords,
  token: string,
  hash: string,
  methods: AuthMethod[],
): Promise<Identified> {
  const [method] = methods;
  try {
    if (method?.mode === "format") return { caller: { hash, withholdKey: false } };
    if (method?.mode === "keys") {
      const identified = await identifyKey(ctx, records, hash);
      identified.caller.withholdKey = !method.forward;
      return identified;
    }
    const { identifyJwt } = await import("./jwt.ts");
    const identity = await identifyJwt(
      token,
      methods.filter((candidate) => candidate.mode === "jwt"),
      ctx.config.oneJwtKeySource,
    );
    const account = ctx.env.GATEWAY_KV && (await records.accounts.cached(ctx.env, identity.account));
    return { caller: { hash, identity, withholdKey: false }, account };
  } catch (error) {
    // Not knowing is neither a pass nor an invalid key.
    throw error instanceof GatewayError ? error : retryLater("auth_lookup_failed", 1000, { note: messageOf(error) });
  }
}
