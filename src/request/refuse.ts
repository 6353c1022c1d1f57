import { isGuardedByGateway } from "../config/route.ts";
import type { Guard } from "../config/schema.ts";
import { GatewayError, refusal } from "../errors/error.ts";
import type { Denial } from "../storage/limiter/notices.ts";
import type { RequestContext } from "./context.ts";
import type { Objection, PassedLimit } from "./outcome.ts";

export function observes({ route }: RequestContext, guard: Guard): boolean {
  return route.observe.includes(guard);
}

/** Notes what a guard would have refused, once for each guard. */
export function wouldRefuse({ outcome, lifetime }: RequestContext, objection: Objection): void {
  outcome.objections ??= [];
  if (outcome.objections.some(({ guard }) => guard === objection.guard)) return;
  outcome.objections.push(objection);
  outcome.onLateObjection?.(objection);
  // It is logged when the request ends, with the origin's verdict.
  lifetime.watch();
}

/**
 * Every guard refuses through this. It throws the error, unless the guard is only observed: then it notes the error
 * and returns, and the request goes on. A refusal that is not `waivable` always holds.
 */
export function refuse(ctx: RequestContext, guard: Guard, error: unknown, waivable = true): void {
  if (!waivable || !observes(ctx, guard)) throw error;
  wouldRefuse(ctx, { guard, error: error instanceof GatewayError ? error : refusal("internal_error") });
}

/** Refuses through the `rateLimit` guard. */
export function refuseRate(ctx: RequestContext, error: GatewayError, limit: PassedLimit | undefined): void {
  if (!observes(ctx, "rateLimit")) throw error;
  wouldRefuse(ctx, { guard: "rateLimit", error, limit, hash: ctx.caller?.hash });
}

/** Refuses through the `auth` guard. A request that goes on is vouched for by nobody. */
export function refuseCaller(ctx: RequestContext, error: unknown, waivable: boolean): void {
  ctx.outcome.holder ??= (error instanceof GatewayError && error.facts.holder) || ctx.caller?.identity;
  refuse(ctx, "auth", error, waivable);
  ctx.caller &&= { hash: ctx.caller.hash };
}

/** The error for what an account's object knows. The caller is not told that a key was revoked, and the log is. */
export function denialError(denial: Denial): GatewayError {
  return refusal(denial, { tokenSent: true, note: denial === "invalid_api_key" ? "the key is revoked" : undefined });
}

/** Refuses a caller by what their account's object knows and this isolate does not yet. */
export function refuseDenied(ctx: RequestContext, denial: Denial): void {
  refuseCaller(ctx, denialError(denial), !isGuardedByGateway(ctx.route));
}
