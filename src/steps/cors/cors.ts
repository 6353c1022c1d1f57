import { examinesAnswers, isGuardedByGateway } from "../../config/route.ts";
import type { AllowList } from "../../config/schema.ts";
import { refusal } from "../../errors/error.ts";
import type { RoutedContext } from "../../request/context.ts";
import type { Next, Step } from "../../request/pipeline.ts";
import { observes, refuse } from "../../request/refuse.ts";
import { replaceResponse } from "../../request/replace-response.ts";
import { foreignPage, isPlainPreflight, namesPage, preflightMethod } from "../../util/http/browsers.ts";
import { addVary } from "../../util/http/headers.ts";
import type { IncomingRequest } from "../../util/http/incoming.ts";
import { discard } from "../../util/streams.ts";

const EXPOSED =
  "X-Request-Id, X-Correlation-ID, Request-Id, Retry-After, X-Should-Retry, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset, Idempotent-Replay, WWW-Authenticate, Allow, Location, Preference-Applied, Grpc-Status, Grpc-Message";

function preflightAnswer({ headers }: IncomingRequest): Response {
  return new Response(null, {
    status: 204,
    headers: {
      "access-control-allow-methods": headers.get("access-control-request-method") ?? "",
      "access-control-allow-headers": headers.get("access-control-request-headers") ?? "authorization",
      "access-control-max-age": "7200",
      vary: "Access-Control-Request-Method, Access-Control-Request-Headers",
    },
  });
}

/** Replaces the origin's CORS headers, which may allow more pages, with ours. */
function setCorsHeaders(headers: Headers, page: string | undefined, { credentials, expose = [] }: AllowList): void {
  addVary(headers, "Origin");
  headers.delete("access-control-allow-origin");
  headers.delete("access-control-allow-credentials");
  if (page === undefined) return;
  headers.set("access-control-allow-origin", page);
  headers.append("access-control-expose-headers", [EXPOSED, ...expose].join(", "));
  if (credentials) headers.set("access-control-allow-credentials", "true");
}

/** Whether a preflight's body could show what the gateway would otherwise guard or clean. */
function mayLeak({ route, selection, config }: RoutedContext): boolean {
  const ofOptions = config.table.find(selection.segments, "OPTIONS")?.route ?? route;
  return [route, ofOptions].some((one) => isGuardedByGateway(one) || examinesAnswers(one));
}

/** Leaves a preflight to the origin. Browsers ignore its body, and an origin may answer it as any other request. */
async function passPreflight(ctx: RoutedContext, next: Next<RoutedContext>): Promise<void> {
  const c = ctx.hono;
  ctx.passAsPreflight();
  await next(ctx);
  if (ctx.outcome.failure || !mayLeak(ctx)) return;
  const answer = new Response(null, c.res);
  answer.headers.delete("content-length");
  discard(c.res.body);
  replaceResponse(c, answer);
}

function isAllowed(allowList: AllowList | undefined, page: string): boolean {
  return allowList !== undefined && (allowList.origins.includes("*") || namesPage(allowList.origins, page));
}

function refusePage(ctx: RoutedContext): void {
  const { route, selection } = ctx;
  const isEnforced = !observes(ctx, "cors");
  const unrouted = isEnforced && !selection.isHarmless ? selection.unrouted : undefined;
  if (isEnforced && route.cors) ctx.editHeaders((headers) => headers.set("vary", "Origin"));
  refuse(ctx, "cors", unrouted ?? refusal("browser_calls_forbidden"));
}

/** Refuses other sites' pages, lets the listed ones read every answer, or leaves all that to the origin. */
export const cors: Step<RoutedContext> = (ctx, next) => {
  const { request, route } = ctx;
  const allowList = route.cors;
  // The admin API is for no browser, not even on the gateway's own pages.
  const page = route.own === "admin" ? request.headers.get("origin") : foreignPage(request);
  if (page !== undefined && allowList !== "pass" && !isAllowed(allowList, page)) refusePage(ctx);
  if (allowList === "pass" || observes(ctx, "cors"))
    return isPlainPreflight(request) && !route.own ? passPreflight(ctx, next) : next(ctx);
  if (!allowList) return next(ctx);
  if (preflightMethod(request) === undefined)
    return next(ctx).then(() => setCorsHeaders(ctx.hono.res.headers, page, allowList));
  // Even without a route: the request itself then gets a 404 or 405 that the page can read.
  const answer = preflightAnswer(request);
  setCorsHeaders(answer.headers, request.headers.get("origin"), allowList);
  return Promise.resolve(answer);
};
