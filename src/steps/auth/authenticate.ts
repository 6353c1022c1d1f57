import type { KvRecords } from "../../accounts/records.ts";
import type { Source } from "../../config/auth-schema.ts";
import { refusal } from "../../errors/error.ts";
import type { RequestContext, RoutedContext } from "../../request/context.ts";
import type { Step } from "../../request/pipeline.ts";
import { observes, refuse } from "../../request/refuse.ts";
import { subprotocolsOf } from "../../secrets/sources.ts";
import type { IncomingRequest } from "../../util/http/incoming.ts";
import { hasForgedCookie } from "./cookie-guard.ts";
import { type Credential, type Credentials, findCredentials, hasCredential, isCookie } from "./credential.ts";
import type { OnColdAccount } from "./identify.ts";
import { Unauthenticated } from "./token.ts";
import { isWaivable, Verifier } from "./verifier.ts";
import { withholdCookies } from "./withhold.ts";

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
  const verifier = new Verifier(records, onColdAccount);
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
