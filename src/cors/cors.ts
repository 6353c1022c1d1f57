import type { AllowList } from "../config/schema.ts";
import { refusal } from "../errors/error.ts";
import type { Step } from "../request/context.ts";
import type { IncomingRequest } from "../request/incoming.ts";
import { preflightMethod } from "../request/preflight.ts";
import { addVary } from "../util/headers.ts";

const EXPOSED =
  "X-Request-Id, X-Correlation-ID, Retry-After, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset, Idempotent-Replay, WWW-Authenticate, Allow, Location, Preference-Applied";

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
function setCorsHeaders(headers: Headers, page: string | undefined, { credentials }: AllowList): void {
  addVary(headers, "Origin");
  headers.delete("access-control-allow-origin");
  headers.delete("access-control-allow-credentials");
  if (page === undefined) return;
  headers.set("access-control-allow-origin", page);
  headers.append("access-control-expose-headers", EXPOSED);
  if (credentials) headers.set("access-control-allow-credentials", "true");
}

/** Refuses browsers, or lets the listed pages read every answer. */
export const cors: Step = (c, next) => {
  const { request, route, unrouted, headers } = c.get("gatewayContext");
  const allowList = route.cors;
  const page = request.headers.get("origin");
  if (page !== undefined && !allowList?.origins.some((allowed) => allowed === page || allowed === "*")) {
    if (allowList) headers.push(["vary", "Origin"]);
    throw unrouted ?? refusal("browser_calls_forbidden");
  }
  if (!allowList) return next();
  if (preflightMethod(request) === undefined) return next().then(() => setCorsHeaders(c.res.headers, page, allowList));
  // Even without a route: the request itself then gets a 404 or 405 that the page can read.
  const answer = preflightAnswer(request);
  setCorsHeaders(answer.headers, page, allowList);
  return Promise.resolve(answer);
};
