import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, auth, envelopeOf } from "../../support/http.js";

const PAGE = "https://app.example";
const preflight = (method, origin = PAGE) => ({
  method: "OPTIONS",
  headers: {
    origin,
    "access-control-request-method": method,
    "access-control-request-headers": "authorization, x-mine",
  },
});

test("by default any request with an Origin is refused, and Sec-Fetch alone is not", async () => {
  const gateway = await startGateway({});
  for (const init of [preflight("GET"), { headers: { ...auth("a"), origin: "null" } }])
    envelopeOf(await gateway.send("/", init), 403, "browser_calls_forbidden");
  expect((await gateway.send("/", { headers: { ...auth("a"), "sec-fetch-mode": "cors" } })).status).toBe(200);
});

test("an allow-list answers preflights, stamps every answer, and replaces the origin's own verdict", async () => {
  const origin = (_, response) => answerJson(response, 200, {}, { "access-control-allow-origin": "*", vary: "Accept" });
  const routes = [
    { path: "/a", methods: ["DELETE"], cors: "block" },
    { path: "/a", methods: ["GET"] },
  ];
  const gateway = await startGateway({ cors: { origins: [`${PAGE}/`], credentials: true }, routes }, { origin });
  const allowed = { "access-control-allow-origin": PAGE, "access-control-allow-credentials": "true" };
  expect(await gateway.send("/a", preflight("GET"))).toMatchObject({
    status: 204,
    headers: { ...allowed, "access-control-allow-headers": "authorization, x-mine" },
  });
  expect((await gateway.send("/nowhere", preflight("GET"))).status).toBe(204);
  for (const [status, path, method, key] of [
    [200, "/a", "GET", auth("a")],
    [401, "/a", "GET"],
    [404, "/b", "GET"],
    [400, "/a/..%2Fb", "GET"],
  ]) {
    const response = await gateway.send(path, { method, headers: { origin: PAGE, ...key } });
    expect(response).toMatchObject({ status, headers: { ...allowed, vary: expect.stringMatching(/Origin$/) } });
    expect(response.headers["access-control-expose-headers"]).toContain("X-Request-Id");
  }
  const { headers } = await gateway.send("/a", { headers: auth("a") });
  expect([headers["access-control-allow-origin"], headers.vary]).toEqual([undefined, "Accept, Origin"]);
  for (const init of [
    preflight("DELETE"),
    preflight("GET", `${PAGE}.other.example`),
    preflight("GET", "http://app.example"),
  ]) {
    const response = await gateway.send("/a", init);
    envelopeOf(response, 403, "browser_calls_forbidden");
    expect(response.headers["access-control-allow-origin"]).toBeUndefined();
  }
});

test("the gateway's own pages pass, except to the admin API", async () => {
  const gateway = await startGateway({ auth: "none" });
  for (const headers of [{ origin: gateway.url }, { origin: "null", "sec-fetch-site": "same-origin" }])
    expect((await gateway.send("/", { json: {}, headers })).status).toBe(200);
  envelopeOf(
    await gateway.send("/", { headers: { origin: gateway.url.replace("http", "https") } }),
    403,
    "browser_calls_forbidden",
  );
  envelopeOf(await gateway.admin("GET", "/keys", undefined, { origin: gateway.url }), 403, "browser_calls_forbidden");
});

test("a wildcard takes subdomains of any depth and nothing else, and expose adds to the headers", async () => {
  const gateway = await startGateway({
    auth: "none",
    cors: { origins: ["https://*.Example.com"], credentials: true, expose: ["X-Total"] },
  });
  const send = (origin) => gateway.send("/", { headers: { origin } });
  expect((await send("https://a.b.example.com")).headers).toMatchObject({
    "access-control-allow-origin": "https://a.b.example.com",
    "access-control-expose-headers": expect.stringMatching(/X-Request-Id.*X-Total/),
  });
  for (const page of [
    "https://example.com",
    "https://.example.com",
    "https://aexample.com",
    "http://a.example.com",
    "https://a.example.com:8",
    "https://b.example/.example.com",
  ])
    expect((await send(page)).status, page).toBe(403);
});

test("under pass a preflight reaches the origin without a key, and nothing else does", async () => {
  const origin = (_, response) =>
    answerJson(response, 200, { guarded: 1 }, { "access-control-allow-origin": "https://theirs.example" });
  const gateway = await startGateway({ cors: "pass", auth: KEYS, idempotency: "required" }, { origin });
  const init = preflight("PUT");
  expect(await gateway.send("/", init)).toMatchObject({
    status: 200,
    text: "",
    headers: { "access-control-allow-origin": "https://theirs.example" },
  });
  for (const disguised of [
    { ...init, method: "PUT" },
    { ...init, body: "x" },
    { ...init, headers: { ...init.headers, "x-http-method-override": "DELETE" } },
  ])
    envelopeOf(await gateway.send("/", disguised), 401, "missing_authorization");
});
