import { isGuardedByGateway } from "../config/route.ts";
import type { Guard } from "../config/schema.ts";
import { GatewayError, refusal } from "../errors/error.ts";
import type { Denial } from "../storage/limiter/notices.ts";
import { isString } from "../util/json.ts";
import type { LogFields } from "../util/log.ts";
import { log } from "../util/log.ts";
import { mask } from "../util/mask.ts";
import type { Objection, RequestContext } from "./context.ts";
import { declaredLength } from "./incoming.ts";
import { requestFields } from "./log.ts";
import { likelySource, secretsOf } from "./secrets.ts";

export function observes({ route }: RequestContext, guard: Guard): boolean {
  return route.observe.includes(guard);
}

/** What would help to mend the config, and is no secret. */
function hintsFor({ guard, error: { facts } }: Objection, ctx: RequestContext): LogFields {
  const { request } = ctx;
  const masked = (text: string | undefined): string | undefined =>
    text && mask(text, secretsOf(ctx, ctx), { opaque: true });
  if (guard === "cors") return { page: masked(request.headers.get("origin")) };
  if (guard === "auth") return { credential_in: masked(likelySource(request)) };
  if (guard === "size") return { bytes: declaredLength(request) };
  if (guard === "rateLimit") return { limit: [facts.details?.limit].find(isString) };
  return { param: masked(facts.fields?.find(({ path }) => path !== "")?.path) };
}

/** Logs the objections that have not been logged yet. */
export function logObjections(ctx: RequestContext): void {
  for (const objection of ctx.objections ?? []) {
    if (objection.logged) continue;
    objection.logged = true;
    const { guard, error } = objection;
    const status = ctx.config.catalog.entries().get(error.code)?.status ?? Number(error.code.slice("http_".length));
    log("warn", "would_refuse", {
      ...requestFields(ctx, ctx),
      guard,
      code: error.code,
      status,
      ...hintsFor(objection, ctx),
    });
  }
}

/** Notes what a guard would have refused, once for each guard. */
export function wouldRefuse(ctx: RequestContext, guard: Guard, error: GatewayError): void {
  ctx.objections ??= [];
  if (!ctx.objections.some((objection) => objection.guard === guard)) ctx.objections.push({ guard, error });
  // These two come before the caller is known, whom their lines are to name.
  if (guard !== "route" && guard !== "cors") logObjections(ctx);
}

/**
 * Every guard refuses through this. It throws the error, unless the guard is only observed: then it notes the error
 * and returns, and the request goes on. A refusal that is not `waivable` always holds.
 */
export function refuse(ctx: RequestContext, guard: Guard, error: unknown, waivable = true): void {
  if (!waivable || !observes(ctx, guard)) throw error;
  wouldRefuse(ctx, guard, error instanceof GatewayError ? error : refusal("internal_error"));
}

/** Refuses through the `auth` guard. A request that goes on is vouched for by nobody. */
export function refuseCaller(ctx: RequestContext, error: unknown, waivable: boolean): void {
  refuse(ctx, "auth", error, waivable);
  ctx.caller &&= { hash: ctx.caller.hash };
}

/** Refuses a caller by what their account's object knows and this isolate does not yet. */
export function refuseDenied(ctx: RequestContext, denial: Denial): void {
  refuseCaller(ctx, refusal(denial, { tokenSent: true }), !isGuardedByGateway(ctx.route));
}
