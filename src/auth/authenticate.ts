import { isGuardedByGateway, isJudgedByOrigin } from "../config/route.ts";
import { refusal, retryLater } from "../errors/error.ts";
import { clientAddress } from "../request/address.ts";
import type { RequestContext, Step } from "../request/context.ts";
import { observes, refuse, refuseCaller } from "../request/observe.ts";
import type { KvRecords } from "../storage/kv/records.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { sha256 } from "../util/crypto.ts";
import { authorize } from "./authorize.ts";
import { isForged } from "./cookie-guard.ts";
import type { Credential } from "./credential.ts";
import { findCredentials, hasCredential } from "./credential.ts";
import { AuthFailureLimiter } from "./failure-limiter.ts";
import type { Identified, OnColdAccount } from "./identify.ts";
import { identify } from "./identify.ts";
import { Unauthenticated } from "./token.ts";
import { withoutKey } from "./withhold.ts";

/** A JWT is verified without storage and cannot be guessed, so a bad one must not lock out its neighbours. */
function countsFailures(credential: Credential | undefined): boolean {
  return credential?.method.mode !== "jwt";
}

/** On a route that mixes methods, only a credential that the origin judges may go on, and only to prove who it is. */
function isWaivable({ route }: RequestContext, credentials: Credential[]): boolean {
  if (!isGuardedByGateway(route)) return true;
  const asksMore = route.cost > 0 || route.tenantParam !== undefined || route.scopeSets.some((set) => set.length > 0);
  return !asksMore && credentials.length > 0 && credentials.every(({ method }) => isJudgedByOrigin(method));
}

/** Finds out who is calling and whether they may, and slows down an address that keeps guessing. */
export function authenticate(records: KvRecords, onColdAccount: OnColdAccount): Step {
  const failures = new AuthFailureLimiter();
  /** Of verified keys alone, so that made-up ones cannot push them out. */
  const hashes = new BoundedMap<string, string>(10_000);

  /** The guards beside `auth` itself that a credential meets before it is looked up. */
  function screen(ctx: RequestContext, credentials: Credential[], hash: string): void {
    const [credential] = credentials;
    if (credential?.source.kind === "cookie" && isForged(ctx))
      refuse(ctx, "cors", refusal("browser_calls_forbidden"), isWaivable(ctx, credentials));
    const limit = countsFailures(credential) && ctx.config.authFailureLimit;
    const now = Date.now();
    const wait = limit && !failures.works(hash, now) ? failures.waitFor(clientAddress(ctx.request), limit, now) : 0;
    if (wait === 0) return;
    const message = "Too many failed attempts to authenticate from this address.";
    refuse(ctx, "rateLimit", retryLater("rate_limit_exceeded", wait, { message, details: { limit: "auth_failures" } }));
  }

  function admit(ctx: RequestContext, credential: Credential, identified: Identified): void {
    const { token, method } = credential;
    const { hash } = identified.caller;
    ctx.caller = identified.caller;
    if (ctx.caller.identity && countsFailures(credential)) failures.worked(hash, Date.now());
    if (method.mode === "keys" && !hashes.has(token)) hashes.set(token, hash);
    authorize(ctx, identified);
    if (method.mode === "keys" && !method.forward) ctx.withheld = withoutKey(ctx, credential);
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
    const reject = (error: unknown, credentials: Credential[] = []): void => {
      const waivable = isWaivable(ctx, credentials);
      // A request that goes on is counted by what the origin makes of it.
      if (error instanceof Unauthenticated && !(waivable && observes(ctx, "auth"))) countFailure();
      refuseCaller(ctx, error, waivable);
    };
    if (route.auth.length > 0 && !ctx.isPreflight && (!route.anonymous || hasCredential(route.auth, request))) {
      const credentials = findCredentials(route.auth, request);
      if (credentials instanceof Unauthenticated) reject(credentials);
      else {
        [credential] = credentials;
        hash = hashes.get(credential.token) ?? (await sha256(credential.token));
        ctx.caller = { hash };
        screen(ctx, credentials, hash);
        try {
          admit(ctx, credential, await identify(ctx, records, credentials, hash, onColdAccount));
        } catch (error) {
          reject(error, credentials);
        }
      }
    }
    await next();
    const status = ctx.upstream.status ?? c.res.status;
    // Some origins refuse a made-up token with 403. For a token that has been working, that is about permissions.
    const madeUp = ctx.upstream.status === 403 && hash !== undefined && !failures.works(hash, Date.now());
    if (status === 401 || madeUp) countFailure();
    else if (hash !== undefined && status < 400 && countsFailures(credential)) failures.worked(hash, Date.now());
  };
}
