export type { GatewayMiddleware } from "./config/middleware.ts";
export type { GatewayConfig } from "./config/schema.ts";
export { createGateway } from "./gateway.ts";
export { IdempotencyStore } from "./storage/idempotency/store.ts";
export { Limiter } from "./storage/limiter/limiter.ts";
