import type { AuthMethod } from "../config/schema.ts";
import { retryLater } from "../errors/error.ts";
import { clientAddress } from "../request/address.ts";
import type { RequestContext, Step } from "../request/context.ts";
import type { KvRecords } from "../storage/kv-records.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { sha256 } from "../util/crypto.ts";
import { authorize } from "./authorize.ts";
import { AuthFailureLimiter } from "./failure-limiter.ts";
import { identify } from "./identify.ts";
import { bearerToken, methodsFor, Unauthenticated } from "./token.ts";

/** A JWT is verified without storage and cannot be guessed, so a bad one must not lock out its neighbours. */
function countsFailures([method]: AuthMethod[]): boolean {
  return method?.mode !== "jwt";
}

/** Finds out who is calling and whether they may, and slows down an address that keeps guessing. */
export function authenticate(records: KvRecords): Step {
  const failures = new AuthFailureLimiter();
  /** Of verified keys alone, so that made-up ones cannot push them out. */
  const hashes = new BoundedMap<string, string>(10_000);

  async function admit(ctx: RequestContext, token: string, hash: string, methods: AuthMethod[]): Promise<void> {
    if (methods.length === 0) throw new Unauthenticated("malformed_authorization");
    const limit = countsFailures(methods) && ctx.config.authFailureLimit;
    const now = Date.now();
    const wait = limit && !failures.works(hash, now) ? failures.waitFor(clientAddress(ctx.request), limit, now) : 0;
    if (wait > 0)
      throw retryLater("rate_limit_exceeded", wait, {
        message: "Too many failed attempts to authenticate from this address.",
      });
    const { caller, account } = await identify(ctx, records, token, hash, methods);
    ctx.caller = caller;
    if (caller.identity && limit) failures.worked(hash, now);
    if (caller.identity?.keyId && !hashes.has(token)) hashes.set(token, hash);
    authorize(ctx, caller, account);
  }

  return async function who(c, next) {
    const ctx = c.get("gatewayContext");
    const { route, request, config } = ctx;
    let hash: string | undefined;
    let methods: AuthMethod[] = [];
    const countFailure = (): void => {
      const limit = countsFailures(methods) && config.authFailureLimit;
      if (limit) failures.failed(clientAddress(request), hash, limit, Date.now());
    };
    if (route.auth.length > 0 && (!route.anonymous || request.headers.has("authorization"))) {
      try {
        const token = bearerToken(request);
        hash = hashes.get(token) ?? (await sha256(token));
        methods = methodsFor(route.auth, token);
        await admit(ctx, token, hash, methods);
      } catch (error) {
        if (error instanceof Unauthenticated) countFailure();
        throw error;
      }
    }
    await next();
    const status = ctx.originStatus ?? c.res.status;
    // Some origins refuse a made-up token with 403. For a token that has been working, that is about permissions.
    const madeUp = ctx.originStatus === 403 && hash !== undefined && !failures.works(hash, Date.now());
    if (status === 401 || madeUp) countFailure();
    else if (hash !== undefined && status < 400 && countsFailures(methods)) failures.worked(hash, Date.now());
  };
}
