import type { Caller } from "../../accounts/caller.ts";
import { type AccountRecord, type KvRecords, keyIdOf } from "../../accounts/records.ts";
import type { CustomMethod } from "../../config/auth-schema.ts";
import { GatewayError, refusal, retryLater } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import { MASK } from "../../secrets/mask.ts";
import type { IncomingRequest } from "../../util/http/incoming.ts";
import { type IpRange, isInRange, parseIp, parseIpRange } from "../../util/ip.ts";
import { getOrCreate } from "../../util/maps.ts";
import { messageOf } from "../../util/text.ts";
import type { Credentials } from "./credential.ts";
import { verifyCustom } from "./custom.ts";
import { Unauthenticated } from "./token.ts";

/** A key's record is cached, so its list is parsed once. */
const parsedRanges = new WeakMap<string[], IpRange[]>();

/** Goes by the one header that Cloudflare sets and no client can. A request without it is from nowhere. */
export function isFromAllowedIp({ headers }: IncomingRequest, allowed: string[]): boolean {
  const ranges = getOrCreate(parsedRanges, allowed, () => allowed.flatMap((text) => parseIpRange(text) ?? []));
  const address = parseIp(headers.get("cf-connecting-ip") ?? "");
  return address !== undefined && ranges.some((range) => isInRange(address, range));
}

/** Told of a sound key whose account is about to be read from KV, so that other work can go on meanwhile. */
export type OnColdAccount = (ctx: RequestContext) => void;

function withAccount(caller: Caller, account: AccountRecord | undefined, plan = account?.plan): Caller {
  caller.revisions = { ...caller.revisions, account: account?.rev ?? 0 };
  caller.account = account && { rev: account.rev, status: account.status, plan: account.plan };
  caller.planName = plan ?? undefined;
  return caller;
}

/** Finds out whose a credential is. */
export class Identifier {
  readonly #records: KvRecords;
  readonly #onColdAccount: OnColdAccount;

  constructor(records: KvRecords, onColdAccount: OnColdAccount) {
    this.#records = records;
    this.#onColdAccount = onColdAccount;
  }

  /** A JWT's or a custom check's account needs no record, and so no KV. One that it has applies. */
  async #storedAccount({ env }: RequestContext, id: string): Promise<AccountRecord | undefined> {
    return env.GATEWAY_KV && this.#records.accounts.cached(env, id);
  }

  async #byKey(ctx: RequestContext, hash: string): Promise<Caller> {
    const { keys, revocations, accounts } = this.#records;
    const { env } = ctx;
    const keyId = keyIdOf(hash);
    const now = Date.now();
    let key = keys.cache.peek(keyId, now);
    let revocation = revocations.cache.peek(keyId, now);
    if (key === undefined || (key && revocation === undefined))
      [key, revocation] = await Promise.all([keys.cached(env, keyId), revocations.cached(env, keyId)]);
    if (key?.hash !== hash) throw new Unauthenticated("invalid_api_key", { note: "the key is not known" });
    const holder = { account: key.account, keyId };
    if (revocation) throw new Unauthenticated("invalid_api_key", { holder, note: "the key is revoked" });
    if (key.expiresAt !== null && key.expiresAt <= Date.now())
      throw new Unauthenticated("expired_api_key", { holder, note: "the key has expired" });
    if (key.disabled) throw refusal("key_disabled", { holder });
    if (key.allowedIps?.length && !isFromAllowedIp(ctx.request, key.allowedIps))
      throw refusal("ip_not_allowed", { holder });
    const identity = {
      account: key.account,
      keyId,
      scopes: key.scopes,
      tenants: key.tenants.length > 0 ? key.tenants : undefined,
    };
    const caller: Caller = {
      hash,
      subject: keyId,
      identity,
      rateLimit: key.rateLimit,
      revisions: { keyId, key: key.rev, account: 0 },
    };
    const known = accounts.cache.peek(key.account, now);
    if (known !== undefined) return withAccount(caller, known ?? undefined);
    if (accounts.cache.isCold(key.account, Date.now())) this.#onColdAccount(ctx.withCaller(caller));
    return withAccount(caller, await accounts.cached(env, key.account));
  }

  async #byCustom(ctx: RequestContext, methods: CustomMethod[], token: string, hash: string): Promise<Caller> {
    for (const method of methods) {
      const verdict = await verifyCustom(method, token, hash);
      if (!verdict) continue;
      const { account, scopes = [], tenants, plan } = verdict;
      const stored = await this.#storedAccount(ctx, account);
      const caller = { hash, subject: keyIdOf(hash), identity: { account, scopes, tenants } };
      return withAccount(caller, stored, plan ?? stored?.plan);
    }
    throw new Unauthenticated("invalid_api_key");
  }

  /** Goes by the first credential. Other methods of its mode that found the same token get a try too. */
  async identify(ctx: RequestContext, credentials: Credentials, hash: string): Promise<Caller> {
    const [{ token, method }] = credentials;
    if (method.mode === "format") return { hash };
    try {
      if (method.mode === "keys") return await this.#byKey(ctx, hash);
      const methods = credentials.filter((other) => other.token === token).map((other) => other.method);
      const customs = methods.filter((other) => other.mode === "custom");
      if (method.mode === "custom") return await this.#byCustom(ctx, customs, token, hash);
      const jwts = methods.filter((other) => other.mode === "jwt");
      const { identifyJwt } = await import("./jwt.ts");
      const identity = await identifyJwt(token, jwts, ctx.config.oneJwtKeySource);
      return withAccount({ hash, identity }, await this.#storedAccount(ctx, identity.account));
    } catch (error) {
      if (error instanceof GatewayError) throw error;
      // Not knowing is neither a pass nor an invalid key. The token is taken out here, since a short one is not masked.
      throw retryLater("auth_lookup_failed", 1000, { note: messageOf(error).replaceAll(token, MASK) });
    }
  }
}
