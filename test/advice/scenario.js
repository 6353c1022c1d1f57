// Draws an origin with a known policy, a config, real callers, junk, and requests to try after the paste.
export const APP = "https://app.test";
const LISTED = "https://listed.test";
const VIEWER = "https://viewer.test";
const EVIL = "https://evil.test";
const NATIVE = "http://localhost:8081";
export const LIMIT = 25;
export const KEYS = ["good-one-0123456789", "good-two-0123456789", "good-three-0123456789"];
const MADE_UP = "made-up-0123456789";
const SOURCES = {
  bearer: (key) => ({ authorization: `Bearer ${key}` }),
  "header:x-api-key": (key) => ({ "x-api-key": key }),
  "cookie:session": (key) => ({ cookie: `session=${key}` }),
};

/** `access` is who is served. With `login` others are redirected, and with `head` anyone may ask with HEAD. */
const ENDPOINTS = [
  { path: "/health", access: "public" },
  { path: "/prices", access: "public" },
  { path: "/openapi.json", access: "public", pages: "any" },
  { path: "/widget", access: "public", pages: "reflected" },
  { path: "/apple-touch-icon-120x120.png", access: "public" },
  { path: "/20301", access: "public" },
  { path: "/team/logo-32x32.png", access: "public" },
  { path: "/tags/.net", access: "public" },
  { path: "/products/mug", access: "public" },
  { path: "/products/spoon", access: "public" },
  { path: "/share/101", access: "public" },
  { path: "/users/102", access: "public" },
  { path: "/legacy/status-page", access: "public" },
  { path: "/hooks", method: "POST", access: "public" },
  { path: "/orders", access: "keyed", pages: "app" },
  { path: "/orders", method: "POST", access: "keyed" },
  { path: "/orders/103", access: "keyed" },
  { path: "/orders/103", method: "DELETE", access: "keyed" },
  { path: "/users/me", access: "keyed" },
  { path: "/team/members", access: "keyed" },
  { path: "/account", access: "keyed" },
  { path: "/legacy/items", access: "keyed", challenge: 'Bearer realm="legacy"' },
  { path: "/legacy/files", method: "POST", access: "keyed" },
  { path: "/strict/data", access: "keyed" },
  { path: "/paid/render", method: "POST", access: "keyed" },
  { path: "/admin", access: "login" },
  { path: "/export", access: "head" },
].map((endpoint) => ({ method: "GET", ...endpoint }));

function corsHeaders({ pages }, page) {
  if (pages === "any") return { "access-control-allow-origin": "*" };
  const isAllowed = page && (pages === "reflected" || (pages === "app" && page === APP));
  return isAllowed ? { "access-control-allow-origin": page, "access-control-allow-credentials": "true" } : {};
}

/** The origin's own answer, which is the oracle: it shares no code with the advice. */
export function answerOf({ endpoints, source }, { method, path, headers }) {
  const [pathname, query] = path.split("?");
  const asked = new URLSearchParams(query).get("_method") ?? (method === "HEAD" ? "GET" : method);
  const endpoint = endpoints.find((one) => one.path === pathname && one.method === asked);
  if (!endpoint) return { status: 404, headers: {} };
  const holds = (key) => Object.entries(SOURCES[source](key)).every(([name, value]) => headers[name] === value);
  const { access, challenge } = endpoint;
  if (access === "public" || KEYS.some(holds) || (access === "head" && method === "HEAD"))
    return { status: 200, headers: corsHeaders(endpoint, headers.origin) };
  if (access === "login") return { status: 302, headers: { location: "/login" } };
  return { status: 401, headers: challenge ? { "www-authenticate": challenge } : {} };
}

const VERIFIED = { mode: "keys", prefix: "sk_" };
const OWN_ROUTES = [
  { path: "/users/me", auth: VERIFIED },
  { path: "/users/me", observe: false },
  { path: "/paid/*", auth: VERIFIED, cost: 1 },
  { path: "/legacy/*", auth: { mode: "format" } },
  { path: "/legacy/*", auth: VERIFIED },
  { path: "/legacy/*", observe: ["size"] },
  { path: "/strict/*", observe: false },
  { path: "/hooks", methods: ["POST"], maxBody: 150 },
];

function openApiOf({ chance }) {
  const own = chance(0.5) ? { "x-gateway": { auth: VERIFIED } } : {};
  const paths = {
    "/users/me": { get: own },
    "/users/{id}": { get: {}, ...(chance(0.3) && { head: { "x-gateway": { observe: false } } }) },
    "/orders": { get: {}, post: {} },
    "/paid/render": { post: { "x-gateway": { auth: VERIFIED, cost: 1 } } },
  };
  return { openapi: "3.0.3", paths };
}

function drawConfig(random) {
  const { chance, pick } = random;
  const chosen = new Map(OWN_ROUTES.filter(() => chance(0.3)).map((route) => [route.path, route]));
  const routing = pick(["default", "default", "routes", "routes", "openapi"]);
  return {
    origin: "https://origin.test",
    observe: pick([true, true, true, ["auth", "size"], ["cors", "size", "rateLimit", "route"]]),
    maxBody: 100,
    rateLimit: { limit: LIMIT, window: "1m" },
    ...(chance(0.25) && { auth: VERIFIED }),
    ...(chance(0.3) && { cors: { origins: [LISTED], credentials: chance(0.5) } }),
    ...(routing === "routes" && { routes: [...chosen.values(), { path: "/*" }] }),
    ...(routing === "openapi" && { openapi: openApiOf(random) }),
  };
}

/** Each real request has the `names` of which a report must give one, if it lets the request be refused. */
function drawRealCallers({ chance, pick }, { endpoints, source }) {
  const real = [];
  const add = ({ method, path }, headers, more) => {
    const names = [path.replace(/\d{3,5}$/, ":id"), headers.origin, more?.key && source, more?.name].filter(Boolean);
    real.push({ method, path, headers, names, ...more });
  };
  for (const endpoint of endpoints.filter(() => chance(0.7))) {
    const key = endpoint.access === "public" ? undefined : pick(KEYS);
    const headers = key ? SOURCES[source](key) : {};
    add(endpoint, headers, { key, size: endpoint.method === "POST" ? pick([10, 400]) : undefined });
    if (endpoint.pages) add(endpoint, { ...headers, origin: endpoint.pages === "app" ? APP : VIEWER }, { key });
    if (endpoint.access === "head") add({ ...endpoint, method: "HEAD" }, {});
    if (key && chance(0.1)) add(endpoint, { ...headers, origin: NATIVE, "x-client": "phone" }, { key });
  }
  const busy = { method: "GET", path: "/orders" };
  const hasHeavyKey = chance(0.2) && endpoints.some(({ path, method }) => path === busy.path && method === busy.method);
  if (hasHeavyKey) add(busy, SOURCES[source](KEYS[0]), { key: KEYS[0], times: LIMIT + 5, name: "rateLimit" });
  return { real, hasHeavyKey };
}

function drawJunk({ chance }, { source }, observed) {
  const get = (path, headers = {}, more = {}) => ({ method: "GET", path, headers, ...more });
  const flood = { times: LIMIT + 5 };
  const always = [get("/prices"), get("/.env")];
  const sometimes = [
    get("/admin"),
    get("/orders"),
    get("/users/me"),
    get("/legacy/items"),
    get("/orders?api_key=test"),
    get("/health?api_key=test"),
    get("/account", SOURCES[source]("stale-0123456789"), { times: 12 }),
    get("/prices", { origin: EVIL }),
    get("/prices?_method=GET", {}, { method: "DELETE" }),
    get("/admin", {}, { method: "POST", size: 5000 }),
  ];
  // Where auth is enforced, nothing shows that a path is public, and so that a token which is served there is no key.
  const polled = observed.observe === true ? "/prices" : "/health";
  const floods = [get("/health", {}, flood), get(polled, SOURCES.bearer(MADE_UP), flood)];
  return [...always, ...sometimes.filter(() => chance(0.5)), ...floods.filter(() => chance(0.2))];
}

/** Every kind of stranger at every endpoint, whether or not it was seen. */
function strangersAt({ endpoints, source }) {
  const guarded = endpoints.filter(({ access }) => access !== "public");
  const holder = SOURCES[source](KEYS[1]);
  return [
    ...guarded.flatMap(({ method, path, access }) => [
      { method, path, headers: {}, isKeyless: true },
      { method, path: `${path}?api_key=test`, headers: {}, isKeyless: true },
      { method, path, headers: SOURCES[source](MADE_UP), size: method === "POST" ? 10 : undefined },
      ...(access === "keyed" && path.startsWith("/users")
        ? [{ method: "HEAD", path, headers: {}, isKeyless: true }]
        : []),
    ]),
    { method: "HEAD", path: "/users/102", headers: {} },
    { method: "DELETE", path: "/prices", headers: {}, isKeyless: true },
    { method: "POST", path: "/legacy/files", headers: {}, size: 10, isKeyless: true },
    ...[APP, VIEWER, EVIL].flatMap((origin) =>
      ["/account", "/orders"].map((path) => ({ method: "GET", path, headers: { ...holder, origin } })),
    ),
  ];
}

export function drawScenario(random) {
  const { chance, pick } = random;
  const isAlways = ({ path }) => path === "/prices" || path === "/account";
  const origin = {
    endpoints: ENDPOINTS.filter((one) => isAlways(one) || chance(0.8)),
    source: pick(Object.keys(SOURCES)),
  };
  const observed = drawConfig(random);
  const from = pick(["log", "journal"]);
  // Only a gateway can tell that its config has changed.
  const running = from === "journal" && chance(0.5) ? drawConfig(random) : observed;
  const callers = drawRealCallers(random, origin);
  const burst = { method: "GET", path: "/account", headers: SOURCES[origin.source](KEYS[2]), times: LIMIT + 1 };
  return {
    origin,
    observed,
    running,
    from,
    ...callers,
    junk: drawJunk(random, origin, observed),
    strangers: strangersAt(origin),
    burst,
  };
}
