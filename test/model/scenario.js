// Draws a config from all the policies, and traffic to go with it. A new policy joins the model here.
export const JWT_SECRET = "planted-jwt-secret-0123456789-abcdefghij";
export const ORIGIN_SECRET = "planted-origin-secret-7f3a9c";
export const PASSWORD = "Planted&pass9word";
export const COST = 3;
export const ACCOUNTS = ["ann", "bob", "cy"];
export const TRAFFIC_MS = 20_000;

const GUARDS = ["route", "cors", "auth", "size", "rateLimit", "validate", "timeout"];
const KEYS = { mode: "keys", prefix: "sk_" };
export const keyOf = (account, index) => `sk_${`${account}${index}`.padEnd(32, "x7Qk")}`;

const byTeam = ({ request }) => request.headers.get("x-team");

/** Does as each request's scenario says. */
async function middleware(c, next) {
  const mode = c.req.header("x-middleware");
  if (mode === "reads") await c.req.text();
  if (mode === "refuses") c.var.gateway.refuse("gone");
  await next();
}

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

function drawConfig(random) {
  const { limits, some } = drawLimits(random);
  const maybe = (probability, make) => (random.chance(probability) ? make() : {});
  const verify = (token) => (token.startsWith("user-") ? { account: `custom:${token.slice(5, 8)}` } : null);
  const config = {
    origin: {
      url: "https://origin.test",
      headers: { "x-origin-secret": ORIGIN_SECRET },
      ...maybe(0.3, () => ({ fallback: "https://standby.test" })),
      ...maybe(0.3, () => ({ breaker: { failures: 3, pause: "1s", ...maybe(0.5, () => ({ statuses: [500] })) } })),
      ...maybe(0.2, () => ({ rewriteUrls: true })),
    },
    observe: random.pick([false, true, true, GUARDS.filter(() => random.chance(0.5))]),
    auth: random.pick([{ mode: "format" }, KEYS, { ...KEYS, forward: true }, [KEYS, { mode: "custom", verify }]]),
    timeout: random.pick(["1s", "5s"]),
    maxBody: random.pick(["50KB", "1MB"]),
    cors: random.pick(["block", "pass", { origins: ["https://app.test"] }]),
    rewriteErrors: random.pick([true, "opt-in"]),
    protocol: random.pick([false, false, false, "graphql", "jsonrpc"]),
    detectError: random.chance(0.3) && (({ json }) => (json?.ok === false ? 409 : undefined)),
    rateLimit: random.chance(0.9) && some(),
    plans: {
      free: { rateLimit: some(), ...maybe(0.3, () => ({ monthlyQuota: 12 })) },
      pro: { rateLimit: some() },
    },
    ...maybe(0.4, () => ({ use: [middleware] })),
    ...maybe(0.4, () => ({ retry: { attempts: 2, ...maybe(0.5, () => ({ timeout: "300ms" })) } })),
    routes: [
      {
        path: "/admin/*",
        methods: ["GET"],
        auth: { mode: "jwt", secret: JWT_SECRET, from: ["bearer", "cookie:sid"] },
      },
      {
        path: "/paid/*",
        auth: KEYS,
        cost: random.pick([COST, { max: COST, header: "X-Cost" }]),
        idempotency: "optional",
        ...maybe(0.3, () => ({ rateLimit: false })),
      },
      { path: "/keyed/*", auth: KEYS },
      { path: "/orders/*", idempotency: random.pick(["optional", "required"]) },
      { path: "/open/*", auth: "none", ...maybe(0.3, () => ({ rateLimit: some(), edgeCache: true })) },
      ...random.pick([[], [], [{ path: "/:page", auth: "none" }], [{ path: "/*" }]]),
    ],
  };
  return { config, limits };
}

const SPELLINGS = [
  (path) => path.toUpperCase(),
  (path) => path.replace(/(?<=.)\//, "%2F"),
  (path) => path.replace(/(?<=.)\//, "%252F"),
  (path) => path.replace(/(?<=.)\//, "%5C"),
  (path) => path.replace(/(?<=.)\//, ";v=1/"),
  (path) => `/open/..%2F${path.slice(1)}`,
  (path) => `/${path}/`,
  (path) => `${path}.json`,
];

function drawCredential(random, area, focus) {
  const account = random.pick(focus.accounts);
  const key = { kind: "key", account, token: keyOf(account, random.below(2)) };
  const others = [
    { kind: "none" },
    { kind: "junk", token: keyOf("nobody", random.below(1000)) },
    { kind: "custom", token: `user-${account}-5d41402abc` },
    { kind: "jwt", inCookie: random.chance(0.4) },
    { kind: "forged jwt" },
  ];
  if (random.chance(0.2)) return random.pick(others);
  return area === "admin" ? random.pick(others) : key;
}

function drawBody(random, focus) {
  const size = random.pick(focus.sizes);
  return { size, chunked: random.chance(0.4), pauseMs: random.pick([0, 0, 0, 0, 0, 400, 8000, 200_000]) };
}

function drawAnswer(random) {
  const usual = { status: 200, ms: 5 + random.below(100) };
  if (random.chance(0.7)) return usual;
  return random.pick([
    { ...usual, ms: 2000 },
    { ...usual, ms: 7000 },
    { ...usual, breaksOff: true },
    { ...usual, resets: true },
    { ...usual, failsInside: true },
    ...[400, 401, 500, 503, 504, 521].map((status) => ({ ...usual, status })),
  ]);
}

/** Each run keeps to a few areas, accounts and sizes, so that its requests meet each other. */
function drawFocus(random) {
  const some = (items) => [random.pick(items), ...random.list(2, () => random.pick(items))];
  return {
    areas: some(["admin", "paid", "paid", "keyed", "keyed", "orders", "open", "elsewhere"]),
    accounts: some(ACCOUNTS),
    sizes: some([60, 60, 30_000, 100_000]),
  };
}

function drawRequest(random, at, focus) {
  const area = random.pick(focus.areas);
  const isWrite = area === "orders" || random.chance(0.5);
  const plain = `/${area}/items`;
  return {
    at,
    path: random.chance(area === "admin" ? 0.6 : 0.1) ? random.pick(SPELLINGS)(plain) : plain,
    method: isWrite ? random.pick(["POST", "POST", "DELETE"]) : "GET",
    override: random.chance(area === "admin" ? 0.2 : 0.02) ? random.pick(["GET", "DELETE"]) : undefined,
    credential: drawCredential(random, area, focus),
    address: `203.0.113.${random.below(2)}`,
    page: random.chance(0.08) ? random.pick(["https://app.test", "https://evil.test"]) : undefined,
    team: random.pick(["red", "blue", undefined]),
    costs: random.pick([0, 1, COST, undefined]),
    prefersEnvelope: random.chance(0.3),
    body: isWrite ? drawBody(random, focus) : undefined,
    idempotencyKey: isWrite && random.chance(0.7) ? `key-${random.below(1e9)}` : undefined,
  };
}

/** What differs between two sendings of one request. */
function drawSending(random) {
  return {
    isolate: random.below(3),
    middleware: random.pick([undefined, undefined, "reads", "reads", "refuses"]),
    answer: drawAnswer(random),
    leavesAfterMs: random.chance(0.12) ? random.pick([10, 40, 80, 150, 1500]) : undefined,
  };
}

function drawChange(random, focus) {
  const account = random.pick(focus.accounts);
  const change = random.pick([
    { kind: "revoke", token: keyOf(account, random.below(2)) },
    { kind: "plan", plan: random.pick(["free", "pro", null]) },
    { kind: "plan", plan: random.pick(["free", "pro", null]) },
    { kind: "top up", amount: 1 + random.below(10) },
    { kind: "top up", amount: -1 - random.below(20) },
    { kind: "evict" },
  ]);
  return { at: random.pick([0, random.below(TRAFFIC_MS)]), account, ...change };
}

export function drawScenario(random) {
  const focus = drawFocus(random);
  const requests = [];
  for (let count = 0; count < 30; count++) {
    const request = drawRequest(random, random.below(TRAFFIC_MS), focus);
    const first = { ...request, ...drawSending(random) };
    const repeats = random.list(4, () => ({
      ...request,
      ...drawSending(random),
      ...(random.chance(0.6) && { isolate: first.isolate }),
      at: request.at + random.pick([0, 50, 500, 3000]) + random.below(500),
    }));
    requests.push(first, ...repeats);
  }
  const outages = random.list(random.chance(0.4) ? 2 : 0, () => ({
    store: random.pick(["GATEWAY_KV", "LIMITER", "IDEMPOTENCY", "GATEWAY_DB"]),
    how: random.pick(["down", "slow", "loses replies"]),
    at: random.below(TRAFFIC_MS),
    ms: random.pick([300, 3000]),
  }));
  return {
    ...drawConfig(random),
    requests,
    outages,
    changes: random.list(6, () => drawChange(random, focus)),
    kvLagMs: random.pick([0, 60_000, 60_000]),
    hasJournal: random.chance(0.4),
    isReported: random.chance(0.5),
  };
}
