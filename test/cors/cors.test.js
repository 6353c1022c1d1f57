import { expect, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import { answerJson, auth, envelopeOf } from "../support/http.js";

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
