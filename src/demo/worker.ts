import { createGateway } from "../index.ts";

export { IdempotencyStore, Limiter } from "../index.ts";

const KEYS = { mode: "keys", prefix: "sk_" } as const;

/** The gateway of `npm start`, with a little of everything for the console to show. */
export default createGateway((env) => ({
  origin: env.ORIGIN_URL,
  auth: [KEYS, { mode: "format" }],
  plans: { starter: { monthlyQuota: 100 }, team: { monthlyQuota: 10_000 } },
  rewriteStreams: true,
  routes: [
    { path: "/chat", methods: ["POST"], auth: KEYS, cost: { max: 10, read: ({ json }) => json?.usage?.total_tokens } },
    { path: "/renders", methods: ["POST"], auth: KEYS, cost: 5 },
    { path: "/legacy/*", auth: { mode: "format" }, observe: true, rewriteErrors: "opt-in" },
    { path: "/*" },
  ],
}));
