import { Hono } from "hono/tiny";
import { findCredentials } from "../auth/credential.ts";
import { Unauthenticated } from "../auth/token.ts";
import { authMethods } from "../config/route.ts";
import { ConfigError } from "../errors/config-error.ts";
import { GatewayError, refusal, retryLater } from "../errors/error.ts";
import { dropSegments } from "../paths/path.ts";
import type { RequestContext } from "../request/context.ts";
import { sameSecret } from "../util/crypto.ts";
import { parseJsonBody } from "../validation/json-body.ts";
import { accountRoutes } from "./accounts.ts";
import type { AdminEnv, Stores } from "./context.ts";
import { journalRoutes } from "./journal.ts";
import { keyRoutes } from "./keys.ts";

const api = new Hono<AdminEnv>({ strict: false })
  .route("/keys", keyRoutes)
  .route("/accounts", accountRoutes)
  .route("/", journalRoutes);

api.notFound((c) => {
  const methods = ["GET", "POST", "PUT", "PATCH", "DELETE"].filter(
    (method) => api.router.match(method, c.req.path)[0].length > 0,
  );
  throw methods.length > 0
    ? refusal("method_not_allowed", { headers: [["allow", methods.join(", ")]] })
    : refusal("not_found");
});

api.onError((error, c) => {
  if (error instanceof GatewayError || error instanceof ConfigError) throw error;
  // The handlers do little but call the stores, so whatever else fails is one of those.
  const doubt = c.req.method === "GET" ? "" : ", and the change may not have been made";
  const message = `The store could not be reached${doubt}. Try again.`;
  throw retryLater("service_unavailable", 1000, { message, note: error.stack });
});

export async function serveAdmin(ctx: RequestContext, stores: Stores): Promise<Response> {
  const { request, env, path } = ctx;
  const credentials = findCredentials(authMethods(undefined), request);
  if (credentials instanceof Unauthenticated) throw credentials;
  const [{ token }] = credentials;
  if (!env.ADMIN_TOKEN || !(await sameSecret(token, env.ADMIN_TOKEN))) throw new Unauthenticated("invalid_token");
  // Read by the gateway's own parser first, since Hono's validator takes any body that is not marked JSON for `{}`.
  const json = ctx.body.bytes?.length ? parseJsonBody(ctx).value : {};
  const inner = new Request(request.origin + dropSegments(path, 2) + request.search, {
    method: request.method,
    headers: { "content-type": "application/json" },
    body: /^P/.test(request.method) ? JSON.stringify(json) : undefined,
  });
  ctx.headers.push(["cache-control", "no-store"]);
  return api.fetch(inner, { ctx, ...stores });
}
