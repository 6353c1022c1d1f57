import { Hono } from "hono/tiny";
import { KvRecords } from "./accounts/records.ts";
import { ownRoutes } from "./admin/own-routes.ts";
import { holdBody } from "./body/hold.ts";
import { declaredSize } from "./body/size.ts";
import type { ConfigSource, WithKnownKeys } from "./config/exact.ts";
import { report } from "./events/publish.ts";
import { Journal } from "./journal/journal.ts";
import type { GatewayEnv } from "./request/context.ts";
import { handleError } from "./request/error-response.ts";
import { pipeline } from "./request/pipeline.ts";
import { requestId } from "./request/request-id.ts";
import { authenticate } from "./steps/auth/authenticate.ts";
import { cors } from "./steps/cors/cors.ts";
import { charged } from "./steps/credits/credits.ts";
import { idempotent } from "./steps/idempotency/idempotent.ts";
import { prefetchAdmission } from "./steps/limits/prefetch.ts";
import { rateLimit } from "./steps/limits/rate-limit.ts";
import { useMiddleware } from "./steps/middleware/use.ts";
import { examined } from "./steps/proxy/examine.ts";
import { forward } from "./steps/proxy/forward.ts";
import { respond } from "./steps/proxy/respond.ts";
import { findRoute, requireRoute } from "./steps/routing/route.ts";
import { validate } from "./steps/validation/validate.ts";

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
