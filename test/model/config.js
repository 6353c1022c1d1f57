// Draws a config from all the policies. A new policy joins the model here.
export const JWT_SECRET = "planted-jwt-secret-0123456789-abcdefghij";
export const ORIGIN_SECRET = "planted-origin-secret-7f3a9c";
export const COST = 3;
export const QUOTA = 12;
export const SCOPE = "purge";

const GUARDS = ["route", "cors", "auth", "size", "rateLimit", "validate", "timeout"];
const KEYS = { mode: "keys", prefix: "sk_" };
const PAGES = { path: "/:page", auth: "none" };
const GUARDED_REST = { path: "/*", auth: KEYS };

const byTeam = ({ request }) => request.headers.get("x-team");
const verify = (token) => (token.startsWith("user-") ? { account: `custom:${token.slice(5, 8)}` } : null);
const detectError = ({ json }) => (json?.ok === false ? 409 : undefined);
const maybe = (random, probability, make) => (random.chance(probability) ? make() : {});

function drawLimits(random) {
  // Each limit has a size of its own, by which a response's RateLimit-Policy names it.
  const limits = [];
  const sizes = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11];
  const one = (by = random.pick(["key", "key", "account", "ip", "all", byTeam])) => {
    const isLeased = random.chance(0.15);
    const [size] = sizes.splice(random.below(Math.min(4, sizes.length)), 1);
    const limit = {
      limit: isLeased ? size * 10 : size,
      window: random.pick(["1s", "3s", "60s"]),
      by,
      ...(isLeased && { slack: 0.2 }),
      ...(random.chance(0.1) && { store: "kv" }),
      ...(random.chance(0.1) && { onFailure: "deny" }),
      ...(random.chance(0.1) && { observe: true }),
    };
    limits.push(limit);
    return limit;
  };
  const sharedBy = random.pick([undefined, undefined, "ip", "key"]);
  const some = () => (random.chance(0.25) ? [one(sharedBy), one()] : one(sharedBy));
  return { limits, some };
}

function drawRoutes(random, someLimits) {
  const anyProtocol = () => maybe(random, 0.4, () => ({ protocol: random.pick([false, "graphql", "jsonrpc"]) }));
  const paid = () => ({
    auth: KEYS,
    cost: random.pick([COST, { max: COST, header: "X-Cost" }]),
    idempotency: "optional",
    ...maybe(random, 0.4, () => ({ rateLimit: false })),
  });
  return [
    { path: "/admin/*", methods: ["GET"], auth: { mode: "jwt", secret: JWT_SECRET, from: ["bearer", "cookie:sid"] } },
    { path: "/paid/*", ...paid(), ...anyProtocol() },
    { path: "/keyed/*", auth: KEYS, ...anyProtocol() },
    { path: "/orders/*", idempotency: random.pick(["optional", "required"]), ...anyProtocol() },
    { path: "/open/reports", auth: KEYS, ...anyProtocol() },
    {
      path: "/open/*",
      auth: "none",
      ...anyProtocol(),
      ...maybe(random, 0.3, () => ({ rateLimit: someLimits(), edgeCache: true })),
    },
    { path: "/leads", methods: ["POST"], auth: "none" },
    { path: "/leads", methods: ["GET"], auth: KEYS },
    { path: "/files/:name", auth: "none" },
    { path: "/graphql", ...paid(), protocol: "graphql" },
    { path: "/rpc", ...paid(), protocol: "jsonrpc" },
    { path: "/trpc/render", ...paid(), protocol: "trpc" },
    { path: "/trpc/purge", auth: KEYS, scopes: [SCOPE], protocol: "trpc" },
    { path: "/trpc/*", auth: random.pick(["none", KEYS]), protocol: "trpc" },
    ...random.pick([[], [], [PAGES], [{ path: "/*" }], [PAGES, GUARDED_REST], [PAGES, GUARDED_REST]]),
  ];
}

function drawOrigin(random) {
  const breaker = () => ({ failures: 3, pause: "1s", ...maybe(random, 0.5, () => ({ statuses: [500] })) });
  return {
    url: "https://origin.test",
    headers: { "x-origin-secret": ORIGIN_SECRET },
    ...maybe(random, 0.3, () => ({ fallback: "https://standby.test" })),
    ...maybe(random, 0.3, () => ({ breaker: breaker() })),
    ...maybe(random, 0.2, () => ({ rewriteUrls: true })),
  };
}

/** The same config with `concurrency` at the top level, in plans and on routes. */
export function withConcurrency(random, config) {
  const rule = () => ({ limit: random.pick([1, 1, 2, 4]), by: random.pick(["key", "key", "account", "ip", "all"]) });
  const some = (probability) => maybe(random, probability, () => ({ concurrency: random.chance(0.85) && rule() }));
  const plans = Object.entries(config.plans).map(([name, plan]) => [name, { ...plan, ...some(0.5) }]);
  const mayHaveOwn = ({ path }) => ["/paid/*", "/keyed/*", "/open/reports", "/rpc", "/trpc/render"].includes(path);
  const routes = config.routes.map((route) => (mayHaveOwn(route) ? { ...route, ...some(0.4) } : route));
  return { ...config, ...some(0.9), plans: Object.fromEntries(plans), routes };
}

/** The same config with its streams examined, some costs read from the answer, and perhaps an MCP server. */
export function withStreamPolicies(random, config) {
  const read = () => ({ cost: { max: COST, read: ({ json }) => json?.usage } });
  const routes = config.routes.map((route) => ({
    ...route,
    ...(route.cost && maybe(random, 0.6, read)),
    ...(route.path === "/rpc" && maybe(random, 0.5, () => ({ protocol: "mcp" }))),
  }));
  return { ...config, rewriteStreams: true, routes };
}

export function drawConfig(random) {
  const { limits, some } = drawLimits(random);
  const config = {
    origin: drawOrigin(random),
    observe: random.pick([false, true, true, GUARDS.filter(() => random.chance(0.5))]),
    auth: random.pick([{ mode: "format" }, KEYS, { ...KEYS, forward: true }, [KEYS, { mode: "custom", verify }]]),
    timeout: random.pick(["1s", "5s"]),
    maxBody: random.pick(["50KB", "1MB"]),
    cors: random.pick(["block", "pass", { origins: ["https://app.test"] }]),
    rewriteErrors: random.pick([true, "opt-in"]),
    protocol: random.pick([false, false, false, "graphql", "jsonrpc"]),
    detectError: random.chance(0.3) && detectError,
    rateLimit: random.chance(0.9) && some(),
    plans: {
      free: { rateLimit: some(), ...maybe(random, 0.3, () => ({ monthlyQuota: QUOTA })) },
      pro: { rateLimit: some() },
    },
    ...maybe(random, 0.4, () => ({ retry: { attempts: 2, ...maybe(random, 0.5, () => ({ timeout: "300ms" })) } })),
    routes: drawRoutes(random, some),
  };
  return { config, limits };
}
