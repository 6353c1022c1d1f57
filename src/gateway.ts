import { Hono } from "hono/tiny";
import { ownRoutes } from "./admin/own-routes.ts";
import { authenticate } from "./auth/authenticate.ts";
import { Records } from "./auth/records.ts";
import type { GatewayEnv } from "./call.ts";
import type { GatewayConfig } from "./config/schema.ts";
import { holdBody } from "./guards/body.ts";
import { cors } from "./guards/cors.ts";
import { declaredSize } from "./guards/size.ts";
import { validate } from "./guards/validate.ts";
import { idempotent } from "./idempotency/idempotent.ts";
import { charged } from "./limits/credits.ts";
import { rateLimit } from "./limits/rate-limit.ts";
import { answer } from "./origin/answer.ts";
import { forward } from "./origin/forward.ts";
import { refuse } from "./respond/refuse.ts";
import { requestId } from "./respond/request-id.ts";
import { findRoute, requireRoute } from "./routing/route.ts";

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
