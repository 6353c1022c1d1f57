import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { auth, envelopeOf } from "../../support/http.js";

test("the first match on path and method wins, and the rest get 404 or 405 with Allow", async () => {
  const routes = [
    { path: "/a/:id", methods: ["get"], auth: "none" },
    { path: "/a/:id", methods: ["DELETE"] },
    { path: "/b/*", auth: "none" },
  ];
  const gateway = await startGateway({ routes });
  for (const path of ["/a/1", "/A/1/", "/b", "/b/c/d", "/b/line%0Abreak"])
    expect((await gateway.send(path)).status, path).toBe(200);
  expect((await gateway.send("/a/1", { method: "HEAD" })).status).toBe(200);
  envelopeOf(await gateway.send("/a/1", { method: "DELETE" }), 401, "missing_authorization");
  for (const path of ["/", "/a", "/a/1/2", "/bb", "/%", "/_gateway/other"])
    envelopeOf(await gateway.send(path), 404, "not_found");
  const response = await gateway.send("/a/1", { method: "PUT" });
  envelopeOf(response, 405, "method_not_allowed");
  expect(response.headers.allow).toBe("GET, DELETE, HEAD");
});

test("no spelling of a path gets past its route's policy", async () => {
  const routes = [
    { path: "/admin/*" },
    { path: "/files/:name", auth: "none" },
    { path: "/files/:name/acl" },
    { path: "/*", auth: "none" },
  ];
  const gateway = await startGateway({ routes });
  const folded = [
    "/ADMIN",
    "/%41dmin/x",
    "//admin//x/",
    "/admin;v=1/x",
    "/x/../admin",
    "/x/%2e%2E/admin",
    "/.;/admin",
    "/x\\..\\admin",
    "/;x/admin",
  ];
  for (const path of folded) envelopeOf(await gateway.send(path), 401, "missing_authorization");
  const ambiguous = [
    "/admin%2Fx",
    "/admin%5cx",
    "/x/..%2Fadmin",
    "/x/..;/admin",
    "/%2561dmin",
    "/admin%3Bx",
    "/admin%00",
    "/admin%20",
    "/files/a%2Facl",
    "/x/%252e%252e/y",
  ];
  for (const path of ambiguous) envelopeOf(await gateway.send(path), 400, "ambiguous_request");
  expect(gateway.received).toEqual([]);
  const harmless = ["/administrator", "/files/a%2Fb", "/x/100%25", "/x/a..b", "/x/%FF"];
  for (const path of harmless) await gateway.send(path);
  expect(gateway.received.map(({ url }) => url)).toEqual(harmless);
});

test("a method override cannot reach a guarded or unrouted method", async () => {
  const routes = [
    { path: "/a", methods: ["POST", "PATCH"], auth: "none" },
    { path: "/a", methods: ["DELETE"] },
  ];
  const gateway = await startGateway({ routes });
  const post = (path, headers) => gateway.send(path, { method: "POST", headers });
  for (const name of ["x-http-method-override", "x-http-method", "x-method-override", "x_http_method_override"]) {
    for (const method of ["delete", "PUT"]) envelopeOf(await post("/a", { [name]: method }), 400, "ambiguous_request");
  }
  for (const name of ["_method", ".method", "%5Fmethod"])
    envelopeOf(await post(`/a?${name}=DELETE`), 400, "ambiguous_request");
  expect((await post("/a", { "x-http-method-override": "PATCH" })).status).toBe(200);
});

test("the gateway's own routes never reach the origin", async () => {
  const gateway = await startGateway({});
  expect(await gateway.send("/_gateway/health")).toMatchObject({ status: 200, json: { status: "ok" } });
  envelopeOf(await gateway.send("/_gateway/health", { method: "POST" }), 405, "method_not_allowed");
  for (const path of ["/_GATEWAY/x", "/_gateway", "/_gateway/usage"])
    envelopeOf(await gateway.send(path, { headers: auth("a") }), 404, "not_found");
  expect(gateway.received).toEqual([]);
});

test("mounted in another Hono app, it serves the paths below its mount", async () => {
  const app = `new Hono().use(async (c, next) => { await next(); c.header("x-outer", "1"); }).get("/hello", (c) => c.text("mine")).route("/api", app)`;
  const gateway = await startGateway({ routes: [{ path: "/v1/*" }] }, { app });
  expect((await gateway.send("/hello")).text).toBe("mine");
  expect(await gateway.send("/api/v1/x?y", { headers: auth("a") })).toMatchObject({
    status: 200,
    headers: { "x-outer": "1" },
  });
  expect(gateway.received[0].url).toBe("/v1/x?y");
  const error = envelopeOf(await gateway.send("/api/v1/x"), 401, "missing_authorization");
  expect((await gateway.send(new URL(error.doc_url).pathname)).text).toContain('id="missing_authorization"');
  expect((await gateway.admin("GET", "/keys")).status).toBe(404);
});

test("a format suffix gets the stricter of its two routes", async () => {
  const login = { auth: "none", rateLimit: { limit: 2, window: "1h" } };
  const routes = [
    { path: "/payouts.pdf", auth: "none" },
    { path: "/payouts" },
    { path: "/login", ...login },
    { path: "/shops/:shop/orders", auth: KEYS, tenantParam: "shop" },
    { path: "/v1/health", auth: "none" },
    { path: "/v1/login", ...login },
    { path: "/v1/same" },
    { path: "/v1/keyed", auth: KEYS },
    { path: "/v1/*" },
    { path: "/*", auth: "none" },
  ];
  const gateway = await startGateway({ routes });
  const [token, key] = [{ headers: auth("a") }, await gateway.issue({ tenants: ["mine"] })];
  for (const [path, status, init] of [
    ...["/payouts.json", "/PAYOUTS.JSON/", "/payouts%2Exml", "/payouts.tar.gz", "/payouts.", "/payouts.a;b"].map(
      (path) => [path, 401],
    ),
    ["/payouts.json%20", 401],
    ["/payouts.json", 200, token],
    ["/payouts.pdf", 200],
    ["/logo.png", 200],
    ["/.payouts", 200],
    ["/login", 200],
    ["/login.json", 200],
    ["/login.xml", 429],
    ["/shops/mine/orders.json", 200, key],
    ["/shops/other/orders.json", 403, key],
    ["/shops%2Fother/orders.json", 400],
    ["/v1/health.json", 401],
    ["/v1/same.json", 200, token],
    ["/v1/keyed.json", 401, token],
    ["/v1/keyed.json", 200, key],
    ["/v1/login.json", 400, token],
  ])
    expect((await gateway.send(path, init)).status, path).toBe(status);
  expect(gateway.received[0].url).toBe("/payouts.json");
});

test("a route can name a custom verb or a suffix after a parameter", async () => {
  const routes = [{ path: "/jobs/:id:cancel" }, { path: "/jobs/:id.csv" }, { path: "/jobs/:id", auth: "none" }];
  const gateway = await startGateway({ routes });
  for (const path of ["/jobs/7:cancel", "/jobs/a:b%3ACANCEL", "/jobs/7:cancel.json", "/jobs/7.csv"])
    envelopeOf(await gateway.send(path), 401, "missing_authorization");
  for (const path of ["/jobs/7", "/jobs/7:retry"]) expect((await gateway.send(path)).status).toBe(200);
});

test("the origin gets the method that was judged, whatever Upgrade says", async () => {
  const routes = [
    { path: "/leads", methods: ["POST", "OPTIONS"], auth: "none" },
    { path: "/leads", methods: ["GET"], auth: KEYS },
  ];
  const gateway = await startGateway({ cors: "pass", routes });
  const preflight = { origin: "https://app.test", "access-control-request-method": "GET" };
  for (const upgrade of ["websocket", "WebSocket", "h2c"]) {
    gateway.received.length = 0;
    await gateway.send("/leads", { method: "POST", headers: { upgrade } });
    await gateway.send("/leads", { method: "OPTIONS", headers: { upgrade, ...preflight } });
    expect(gateway.received.map(({ method }) => method)).toEqual(["POST", "OPTIONS"]);
  }
});
