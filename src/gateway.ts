import { Hono } from "hono/tiny";
import { ownRoutes } from "./admin/own-routes.ts";
import { authenticate } from "./auth/authenticate.ts";
import type { ConfigSource, WithKnownKeys } from "./config/exact.ts";
import { cors } from "./cors/cors.ts";
import { charged } from "./credits/credits.ts";
import { Journal } from "./events/journal/journal.ts";
import { report } from "./events/report.ts";
import { idempotent } from "./idempotency/idempotent.ts";
import { prefetchAdmission } from "./limits/prefetch.ts";
import { rateLimit } from "./limits/rate-limit.ts";
import { useMiddleware } from "./middleware/use.ts";
import { examined } from "./proxy/examine.ts";
import { forward } from "./proxy/forward.ts";
import { respond } from "./proxy/respond.ts";
import type { GatewayEnv } from "./request/context.ts";
import { holdBody } from "./request/hold-body.ts";
import { pipeline } from "./request/pipeline.ts";
import { handleError } from "./request/refuse.ts";
import { requestId } from "./request/request-id.ts";
import { declaredSize } from "./request/size.ts";
import { findRoute, requireRoute } from "./routing/route.ts";
import { KvRecords } from "./storage/kv/records.ts";
import { validate } from "./validation/validate.ts";

/**
 * Makes the gateway: a Hono app to export from a Worker, or to mount in another app.
 *
 * @example
 * export default createGateway((env) => ({ origin: env.ORIGIN_URL, auth: { mode: "format", prefix: "sk_" } }));
 */
export function createGateway<Env extends object = Record<string, string> & { ORIGIN_URL: string }, Given = unknown>(
  config: ConfigSource<Env> & Given & WithKnownKeys<Given>,
): Hono<GatewayEnv> {
  const records = new KvRecords();
  const journal = new Journal();
  const handler = pipeline(
    requestId,
    report(journal),
    findRoute(config),
    cors,
    requireRoute,
    authenticate(records, prefetchAdmission),
    declaredSize,
    rateLimit(),
    holdBody,
    validate,
    ownRoutes({ records, journal }), // /_gateway/* ends here
    useMiddleware,
    respond(idempotent(charged(records, examined(forward())))),
  );
  return new Hono<GatewayEnv>().all("*", handler).onError(handleError);
}
