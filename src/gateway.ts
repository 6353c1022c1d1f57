import { Hono } from "hono/tiny";
import { KvRecords } from "./accounts/records.ts";
import { ownRoutes } from "./admin/own-routes.ts";
import { holdBody } from "./body/hold.ts";
import { declaredSize } from "./body/size.ts";
import type { ConfigSource, WithKnownKeys } from "./config/exact.ts";
import { publishEvent } from "./events/publish.ts";
import { Journal } from "./journal/journal.ts";
import { type GatewayEnv, startRequest } from "./request/context.ts";
import { responseToThrown } from "./request/error-response.ts";
import { finishResponse } from "./request/finish-response.ts";
import { pipeline } from "./request/pipeline.ts";
import { authenticate } from "./steps/auth/authenticate.ts";
import { cors } from "./steps/cors/cors.ts";
import { charged } from "./steps/credits/credits.ts";
import { idempotent } from "./steps/idempotency/idempotent.ts";
import { holdSlot } from "./steps/limits/concurrency.ts";
import { prefetchAdmission } from "./steps/limits/prefetch.ts";
import { rateLimit } from "./steps/limits/rate-limit.ts";
import { useMiddleware } from "./steps/middleware/use.ts";
import { examined } from "./steps/proxy/examine.ts";
import { forward } from "./steps/proxy/forward.ts";
import { respond } from "./steps/proxy/respond.ts";
import { relayed } from "./steps/proxy/streams.ts";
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
  const handler = pipeline()
    .use(finishResponse)
    .use(publishEvent(journal))
    .use(findRoute(config))
    .use(cors)
    .use(requireRoute)
    .use(authenticate(records, prefetchAdmission))
    .use(declaredSize)
    .use(holdSlot)
    .use(rateLimit(records))
    .use(holdBody)
    .use(validate)
    .use(ownRoutes({ records, journal })) // /_gateway/* ends here
    .use(useMiddleware)
    .end(respond(idempotent(relayed(charged(records, examined(forward()))))));
  return new Hono<GatewayEnv>().all("*", handler).onError((error, c) => responseToThrown(error, startRequest(c)));
}
