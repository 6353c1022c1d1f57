import type { KvRecords } from "../../accounts/records.ts";
import type { Source } from "../../config/auth-schema.ts";
import { isGuardedByGateway, isJudgedByOrigin } from "../../config/route.ts";
import { type GatewayError, refusal, retryLater } from "../../errors/error.ts";
import type { RequestContext, RoutedContext } from "../../request/context.ts";
import type { PassedLimit } from "../../request/outcome.ts";
import type { Step } from "../../request/pipeline.ts";
import { observes, refuse, refuseCaller, refuseRate } from "../../request/refuse.ts";
import { subprotocolsOf } from "../../secrets/sources.ts";
import { sha256 } from "../../util/crypto.ts";
import { clientAddress, type IncomingRequest } from "../../util/http/incoming.ts";
import { BoundedMap } from "../../util/maps.ts";
import { authorize } from "./authorize.ts";
import { type Credential, type Credentials, findCredentials, hasCredential, isCookie } from "./credential.ts";
import { hasForgedCookie } from "./cross-site.ts";
import { AuthFailureLimiter } from "./failure-limiter.ts";
import { Identifier, type OnColdAccount } from "./identify.ts";
import { Unauthenticated } from "./token.ts";
import { withholdCookies, withoutKey } from "./withhold.ts";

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

/** One isolate's check of credentials, with its memory of who keeps failing. */
class Verifier {
  readonly #identifier: Identifier;
  readonly #failures = new AuthFailureLimiter();
  /** Of verified keys alone, so that made-up ones cannot push them out. */
  readonly #hashes = new BoundedMap<string, string>(10_000);

  constructor(identifier: Identifier) {
    this.#identifier = identifier;
  }

  /** The refusal of a token from an address that has failed too often, if it is one. */
  #lockout(ctx: RequestContext, credential: Credential, hash: string): GatewayError | undefined {
    const limit = countsFailures(credential) && ctx.config.authFailureLimit;
    const now = Date.now();
    if (!limit || this.#failures.works(hash, now)) return undefined;
    const wait = this.#failures.waitFor(clientAddress(ctx.request), limit, now);
    if (wait === 0) return undefined;
    const message = "Too many failed attempts to authenticate from this address.";
    return retryLater("rate_limit_exceeded", wait, { message, details: { limit: "auth_failures" } });
  }

  async #admit(ctx: RequestContext, credentials: Credentials, hash: string): Promise<void> {
    const [credential, ...rest] = credentials;
    const { token, method, source } = credential;
    const caller = await this.#identifier.identify(ctx, credentials, hash);
    ctx.withCaller(caller);
    if (caller.identity && countsFailures(credential)) this.#failures.worked(hash, Date.now());
    if (method.mode === "keys" && !this.#hashes.has(token)) this.#hashes.set(token, hash);
    const repeats =
      method.mode === "format" ? rest.filter((other) => other.source === source && other.token !== token) : [];
    if (repeats.length > 0) caller.aliases = await Promise.all(repeats.map((other) => sha256(other.token)));
    authorize(ctx, caller);
    if (method.mode === "keys" && !method.forward) ctx.withhold(withoutKey(ctx, credential));
  }

  /** Sets the caller by the best credential, or by the next where that is a stale cookie. Returns the one that counted. */
  async verify(ctx: RequestContext, credentials: Credentials, isFirst = true): Promise<Credential> {
    const [credential] = credentials;
    const hash = this.#hashes.get(credential.token) ?? (await sha256(credential.token));
    ctx.withCaller({ hash });
    const [next, ...rest] = isCookie(credential) ? credentials.filter(({ token }) => token !== credential.token) : [];
    const lockout = this.#lockout(ctx, credential, hash);
    if (lockout && next) return this.verify(ctx, [next, ...rest], false);
    if (lockout) {
      const limit: PassedLimit = { ...(ctx.config.authFailureLimit || {}), by: "ip", key: "authFailureLimit" };
      refuseRate(ctx, { error: lockout, limit, hash });
    }
    try {
      await this.#admit(ctx, credentials, hash);
    } catch (error) {
      if (error instanceof Unauthenticated && next) return this.verify(ctx, [next, ...rest], false);
      this.reject(ctx, error, credentials);
      return credential;
    }
    // The origin must not act on a cookie that was passed over.
    const isVerified = credential.method.mode !== "format";
    if (!isFirst || (credential.isRepeat && isVerified)) withholdCookies(ctx, credential.token);
    return credential;
  }

  reject(ctx: RequestContext, error: unknown, credentials: Credential[] = []): void {
    const waivable = isWaivable(ctx, credentials);
    // A request that goes on is counted by what the origin makes of it.
    if (error instanceof Unauthenticated && !(waivable && observes(ctx, "auth")))
      this.#countFailure(ctx, credentials[0]);
    refuseCaller(ctx, error, waivable);
  }

  #countFailure({ config, request, caller }: RequestContext, credential: Credential | undefined): void {
    const limit = countsFailures(credential) && config.authFailureLimit;
    if (limit) this.#failures.failed(clientAddress(request), caller?.hash, limit, Date.now());
  }

  /** Learns from the answer whether the credential works. */
  learn(ctx: RequestContext, credential: Credential | undefined, answered: number): void {
    const hash = ctx.caller?.hash;
    const { originStatus } = ctx.outcome;
    const status = originStatus ?? answered;
    const hasWorked = hash !== undefined && this.#failures.works(hash, Date.now());
    if (hasWorked) ctx.outcome.noteKnownToken();
    // Some origins refuse a made-up token with 403. For a token that has been working, that is about permissions.
    const isMadeUp = originStatus === 403 && hash !== undefined && !hasWorked;
    if (status === 401 || isMadeUp) this.#countFailure(ctx, credential);
    else if (hash !== undefined && status < 400 && countsFailures(credential)) this.#failures.worked(hash, Date.now());
  }
}

/** The credentials that count where another site has made a browser add its cookie. */
function screenForgery(ctx: RequestContext, found: Credentials): Credentials {
  const [explicit, ...others] = found.filter((credential) => !isCookie(credential));
  if (explicit) return [explicit, ...others];
  refuse(ctx, "cors", refusal("browser_calls_forbidden"), isWaivable(ctx, found));
  return found;
}

/** A browser drops a WebSocket unless one of its subprotocols is chosen, and the origin may know none of them. */
function acceptSubprotocol({ status, headers }: Response, request: IncomingRequest, { lowerName }: Source): void {
  const marker = subprotocolsOf(request).find((entry) => entry.toLowerCase() === lowerName);
  if (status === 101 && marker && !headers.has("sec-websocket-protocol")) headers.set("sec-websocket-protocol", marker);
}

function needsCredential({ route, request, isPreflight }: RoutedContext): boolean {
  if (route.auth.length === 0 || isPreflight) return false;
  return !route.anonymous || hasCredential(route.auth, request);
}

/** Finds out who is calling and whether they may, and slows down an address that keeps guessing. */
export function authenticate(records: KvRecords, onColdAccount: OnColdAccount): Step<RoutedContext, RequestContext> {
  const verifier = new Verifier(new Identifier(records, onColdAccount));
  return async function authenticateCaller(routed, next) {
    const ctx = routed.withCaller(undefined);
    const { route, request, hono } = ctx;
    let credential: Credential | undefined;
    if (needsCredential(ctx)) {
      const isForged = hasForgedCookie(ctx);
      const found = findCredentials(route.auth, request);
      if (found instanceof Unauthenticated) verifier.reject(ctx, found);
      else credential = await verifier.verify(ctx, isForged ? screenForgery(ctx, found) : found);
      // Whichever credential counted here, the origin might go by the cookie.
      const isWaived = isForged && observes(ctx, "cors") && isWaivable(ctx, credential ? [credential] : []);
      if (isForged && !isWaived) withholdCookies(ctx);
    }
    await next(ctx);
    if (credential?.source.kind === "protocol") acceptSubprotocol(hono.res, request, credential.source);
    verifier.learn(ctx, credential, ctx.outcome.failureStatus ?? hono.res.status);
  };
}
