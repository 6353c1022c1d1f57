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

/** Finds out who is calling and whether they may, and slows down an address that keeps guessing. */
export function authenticate(records: KvRecords): Step {
  const failures = new AuthFailureLimiter();
  /** Of verified keys alone, so that made-up ones cannot push them out. */
  const hashes = new BoundedMap<string, string>(10_000);

  async function admit(ctx: RequestContext, token: string, hash: string): Promise<void> {
    const methods = methodsFor(ctx.route.auth, token);
    if (methods.length === 0) throw new Unauthenticated("malformed_authorization");
    const limit = ctx.config.authFailureLimit;
    const now = Date.now();
    const wait = limit && !failures.works(hash, now) ? failures.waitFor(clientAddress(ctx.request), limit, now) : 0;
    if (wait > 0)
      throw retryLater("rate_limit_exceeded", wait, {
        message: "Too many failed attempts to authenticate from this address.",
      });
    const { caller, account } = await identify(ctx, records, token, hash, methods);
    ctx.caller = caller;
    if (caller.identity) failures.worked(hash, now);
    if (caller.identity?.keyId && !hashes.has(token)) hashes.set(token, hash);
    authorize(ctx, caller, account);
  }

  return async function who(c, next) {
    const ctx = c.get("gatewayContext");
    const { route, request, config } = ctx;
    let hash: string | undefined;
    const countFailure = (): void => {
      if (config.authFailureLimit) failures.failed(clientAddress(request), hash, config.authFailureLimit, Date.now());
    };
    if (route.auth.length > 0 && (!route.anonymous || request.headers.has("authorization"))) {
      try {
        const token = bearerToken(request);
        hash = hashes.get(token) ?? (await sha256(token));
        await admit(ctx, token, hash);
      } catch (error) {
        if (error instanceof Unauthenticated) countFailure();
        throw error;
      }
    }
    await next();
    const { status } = c.res;
    if (status === 401) countFailure();
    else if (hash !== undefined && status < 400) failures.worked(hash, Date.now());
  };
}
