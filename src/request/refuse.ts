import { isGuardedByGateway } from "../config/route.ts";
import type { Guard } from "../config/schema.ts";
import { GatewayError, refusal } from "../errors/error.ts";
import type { Denial } from "../storage/limiter/notices.ts";
import type { RequestContext, RoutedContext } from "./context.ts";
import type { Objection } from "./outcome.ts";

export function observes({ route }: RoutedContext, guard: Guard): boolean {
  return route.observe.includes(guard);
}

/** Notes what a guard would have refused, once for each guard. */
export function wouldRefuse({ outcome, lifetime }: RoutedContext, objection: Objection): void {
  outcome.object(objection);
  // It is logged when the request ends, with the origin's verdict.
  lifetime.watch();
}

/**
 * Every guard refuses through this. It throws the error, unless the guard is only observed: then it notes the error
 * and returns, and the request goes on. A refusal that is not `waivable` always holds.
 */
export function refuse(ctx: RoutedContext, guard: Guard, error: unknown, waivable = true): void {
  if (!waivable || !observes(ctx, guard)) throw error;
  wouldRefuse(ctx, { guard, error: error instanceof GatewayError ? error : refusal("internal_error") });
}

/** Refuses through the `rateLimit` guard. */
export function refuseRate(ctx: RoutedContext, objection: Omit<Objection, "guard">): void {
  if (!observes(ctx, "rateLimit")) throw objection.error;
  wouldRefuse(ctx, { guard: "rateLimit", ...objection });
}

/** Refuses through the `auth` guard. A request that goes on is vouched for by nobody. */
export function refuseCaller(ctx: RequestContext, error: unknown, waivable: boolean): void {
  const named = error instanceof GatewayError ? error.facts.holder : undefined;
  ctx.outcome.noteHolder(named ?? ctx.caller?.identity);
  refuse(ctx, "auth", error, waivable);
  if (ctx.caller) ctx.withCaller({ hash: ctx.caller.hash });
}

/** The error for what an account's object knows. The caller is not told that a key was revoked, and the log is. */
export function denialError(denial: Denial): GatewayError {
  return refusal(denial, { tokenSent: true, note: denial === "invalid_api_key" ? "the key is revoked" : undefined });
}

/** Refuses a caller by what their account's object knows and this isolate does not yet. */
export function refuseDenied(ctx: RequestContext, denial: Denial): void {
  refuseCaller(ctx, denialError(denial), !isGuardedByGateway(ctx.route));
}
