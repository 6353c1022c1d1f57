// What a Hono user assembles today. It runs on Hono 4, which the rate limiter requires.
import { DurableObjectStore } from "@hono-rate-limiter/cloudflare";
import { Hono } from "hono";
import { bearerAuth } from "hono/bearer-auth";
import { bodyLimit } from "hono/body-limit";
import { proxy } from "hono/proxy";
import { requestId } from "hono/request-id";
import { rateLimiter } from "hono-rate-limiter";

export { DurableObjectRateLimiter as Limiter } from "@hono-rate-limiter/cloudflare";

export const app = new Hono()
  .use(requestId())
  .use(bearerAuth({ verifyToken: async (token, c) => (await c.env.GATEWAY_KV.get(token)) !== null }))
  .use(bodyLimit({ maxSize: 1024 * 1024 }))
  .use((c, next) =>
    rateLimiter({
      windowMs: 60_000,
      limit: c.env.LIMIT,
      keyGenerator: () => c.req.header("authorization"),
      store: new DurableObjectStore({ namespace: c.env.LIMITER }),
    })(c, next),
  )
  .all("*", (c) => proxy(c.env.ORIGIN_URL + c.req.path, c.req.raw));
