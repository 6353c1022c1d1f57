export type { GatewayConfig } from "./config/schema.ts";
export { createGateway } from "./gateway.ts";
export { IdempotencyStore } from "./idempotency/store.ts";
export { Limiter } from "./limits/limiter.ts";
