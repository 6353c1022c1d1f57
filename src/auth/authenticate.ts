import { refusal, retryLater } from "../errors/error.ts";
import { clientAddress } from "../request/address.ts";
import type { RequestContext, Step } from "../request/context.ts";
import type { KvRecords } from "../storage/kv-records.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { sha256 } from "../util/crypto.ts";
import { authorize } from "./authorize.ts";
import { isForged } from "./cookie-guard.ts";
import type { Credential } from "./credential.ts";
import { findCredentials, hasCredential } from "./credential.ts";
import { AuthFailureLimiter } from "./failure-limiter.ts";
import { identify } from "./identify.ts";
import { Unauthenticated } from "./token.ts";
import { withoutKey } from "./withhold.ts";

/** A JWT is verified without storage and cannot be guessed, so a bad one must not lock out its neighbours. */
function countsFailures(credential: Credential | undefined): boolean {
  return credential?.method.mode !== "jwt";
}

/** Finds out who is calling and whether they may, and slows down an address that keeps guessing. */
export function authenticate(records: KvRecords): Step {
  const failures = new AuthFailureLimiter();
  /** Of verified keys alone, so that made-up ones cannot push them out. */
  const hashes = new BoundedMap<string, string>(10_000);

  async function admit(ctx: RequestContext, credentials: [Credential, ...Credential[]], hash: string): Promise<void> {
    const [credential] = credentials;
    const { token, source, method } = credential;
    if (source.kind === "cookie" && isForged(ctx)) throw refusal("browser_calls_forbidden");
    const limit = countsFailures(credential) && ctx.config.authFailureLimit;
    const now = Date.now();
    const wait = limit && !failures.works(hash, now) ? failures.waitFor(clientAddress(ctx.request), limit, now) : 0;
    if (wait > 0)
      throw retryLater("rate_limit_exceeded", wait, {
        message: "Too many failed attempts to authenticate from this address.",
      });
    const identified = await identify(ctx, records, credentials, hash);
    ctx.caller = identified.caller;
    if (ctx.caller.identity && limit) failures.worked(hash, now);
    if (method.mode === "keys" && !hashes.has(token)) hashes.set(token, hash);
    authorize(ctx, identified);
    if (method.mode === "keys" && !method.forward) ctx.withoutKey = withoutKey(ctx, credential);
  }

  return async function authenticateCaller(c, next) {
    const ctx = c.get("gatewayContext");
    const { route, request, config } = ctx;
    let hash: string | undefined;
    let credential: Credential | undefined;
    const countFailure = (): void => {
      const limit = countsFailures(credential) && config.authFailureLimit;
      if (limit) failures.failed(clientAddress(request), hash, limit, Date.now());
    };
    if (route.auth.length > 0 && !ctx.isPreflight && (!route.anonymous || hasCredential(route.auth, request))) {
      try {
        const credentials = findCredentials(route.auth, request);
        [credential] = credentials;
        hash = hashes.get(credential.token) ?? (await sha256(credential.token));
        await admit(ctx, credentials, hash);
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
    else if (hash !== undefined && status < 400 && countsFailures(credential)) failures.worked(hash, Date.now());
  };
}
