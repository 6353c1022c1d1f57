import { createGateway } from "./index.ts";

export { IdempotencyStore, Limiter } from "./index.ts";

export default createGateway((env) => ({ origin: env.ORIGIN_URL }));
