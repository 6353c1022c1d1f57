import { Hono } from "hono/tiny";
import { ownRoutes } from "./admin/own-routes.ts";
import { authenticate } from "./auth/authenticate.ts";
import type { GatewayConfig } from "./config/schema.ts";
import { cors } from "./cors/cors.ts";
import { charged } from "./credits/credits.ts";
import { idempotent } from "./idempotency/idempotent.ts";
import { rateLimit } from "./limits/rate-limit.ts";
import { forward } from "./proxy/forward.ts";
import { answer } from "./proxy/respond.ts";
import type { GatewayEnv } from "./request/context.ts";
import { holdBody } from "./request/hold-body.ts";
import { refuse } from "./request/refuse.ts";
import { requestId } from "./request/request-id.ts";
import { declaredSize } from "./request/size.ts";
import { findRoute, requireRoute } from "./routing/route.ts";
import { Records } from "./storage/kv-records.ts";
import { validate } from "./validation/validate.ts";

/**
 * Makes the gateway: a Hono app to export from a Worker, or to mount in another app.
 *
 * @example
 * export default createGateway((env) => ({ origin: env.ORIGIN_URL, auth: { mode: "format", prefix: "sk_" } }));
 */
export function createGateway<Env extends object = Record<string, string> & { ORIGIN_URL: string }>(
  config: GatewayConfig | ((env: Env) => GatewayConfig),
): Hono<GatewayEnv> {
  const records = new Records();
  return new Hono<GatewayEnv>()
    .use(requestId) // 1. Request id
    .use(findRoute(config)) // 2. Route
    .use(cors, requireRoute) // 3. CORS
    .use(authenticate(records)) // 4. Who
    .use(declaredSize) // 5. Declared size
    .use(rateLimit()) // 6. Rate limit and quota
    .use(holdBody, validate) // 7. Body
    .use(ownRoutes(records)) // /_gateway/* ends here
    .all("*", answer(idempotent(charged(forward)))) // 8. Idempotency, 9. Credits, 10. Origin
    .onError(refuse);
}
