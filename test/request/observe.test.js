import { expect, test } from "vitest";
import { KEYS, startGateway } from "../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually, MB, randomKey, tally } from "../support/http.js";

const token = { headers: auth("a-token-of-ours") };
const objectionsTo = (gateway, { headers }) =>
  gateway.logs("would_refuse").filter(({ request_id }) => request_id === headers["x-request-id"]);

async function expectObserved(gateway, codes, path, init) {
  const response = await gateway.send(path, init);
  expect(response.status, `${path} ${response.text}`).toBe(200);
  await eventually(() => objectionsTo(gateway, response).map(({ code }) => code)).toEqual(codes);
  return response;
}

test("each guard says once what it would refuse, and the request goes on as if it were absent", async () => {
  const routes = `[
    { path: "/limited", rateLimit: { limit: 1, window: "1h" } },
    { path: "/checked", methods: ["POST"], validate: { json: z.object({ n: z.number() }) } },
    { path: "/once", idempotency: "required" },
    { path: "/slow", timeout: "100ms" },
    { path: "/listed", cors: { origins: ["https://app.example"] } },
    { path: "/v1/*" }]`;
  const origin = ({ url }, response) => setTimeout(() => answerJson(response, 200, {}), url === "/slow" ? 400 : 0);
  const gateway = await startGateway(`{ observe: true, maxBody: 20, routes: ${routes} }`, { origin });
  const json = { ...token.headers, "content-type": "application/json" };
  const page = { origin: "https://app.example" };
  for (const [codes, path, init] of [
    [[], "/limited", token],
    [["rate_limit_exceeded"], "/limited", token],
    [
      ["browser_calls_forbidden", "not_found", "missing_authorization", "request_too_large"],
      "/nowhere",
      { body: "x".repeat(21), headers: page },
    ],
    [["method_not_allowed"], "/checked", token],
    [["ambiguous_request"], "/v1/..%2Flimited", token],
    [["request_too_large"], "/v1/a", { chunks: ["x".repeat(20), "y", "z"], ...token }],
    [["invalid_json"], "/checked", { body: '{"n":', headers: json }],
    [
      ["request_too_large", "body_validation_error"],
      "/checked",
      { chunks: [`{"n":"${"x".repeat(20)}"}`], headers: json },
    ],
    [["idempotency_key_required"], "/once", { json: {}, ...token }],
    [["external_timeout"], "/slow", token],
    [[], "/listed", { method: "OPTIONS", headers: { ...page, "access-control-request-method": "PUT" } }],
  ]) {
    const { headers } = await expectObserved(gateway, codes, path, init);
    expect(Object.keys(headers).filter((name) => /ratelimit|access-control|vary/.test(name))).toEqual([]);
    expect(gateway.received.at(-1)).toMatchObject({
      url: path,
      body: Buffer.from(init.body ?? init.chunks?.join("") ?? (init.json ? "{}" : "")),
    });
  }
  expect(gateway.lines.join()).not.toContain("a-token-of-ours");
});

test("a body too large to validate or fingerprint reaches the origin whole, unless validation is enforced", async () => {
  const routes = `[{ path: "/strict", observe: ["size"] }, { path: "/*" }]`;
  const gateway = await startGateway(
    `{ observe: true, idempotency: "optional", validate: { json: z.number() }, routes: ${routes} }`,
  );
  const body = Buffer.alloc(25 * MB, "1");
  const headers = { ...token.headers, "content-type": "application/json", "idempotency-key": "k" };
  for (const init of [{ body }, { chunks: [body] }]) {
    await expectObserved(gateway, ["request_too_large", "request_too_large"], "/", { ...init, headers });
    expect(gateway.received.at(-1).body.equals(body)).toBe(true);
  }
  envelopeOf(await gateway.send("/strict", { body, headers }), 413, "request_too_large");
  envelopeOf(await gateway.send("/strict", { json: "x".repeat(2 * MB), headers }), 422, "body_validation_error");
});

test("observing never opens what only the gateway guards", async () => {
  const jwt = { mode: "jwt", secret: "s".repeat(32) };
  const routes = [
    { path: "/keys", methods: ["GET"], auth: KEYS },
    { path: "/mixed", auth: [{ mode: "format" }, jwt] },
    { path: "/paid", auth: { ...KEYS, forward: true }, cost: 1 },
    { path: "/strict", observe: false },
    { path: "/cookie", auth: { ...KEYS, from: "cookie:k" } },
    { path: "/open/*" },
  ];
  const gateway = await startGateway({ observe: true, routes });
  const key = await gateway.issue();
  for (const [path, status, init] of [
    ["/keys", 401],
    ["/keys.json", 401],
    ["/keys", 405, { method: "DELETE" }],
    ["/keys%00", 400],
    ["/open/..%2Fkeys", 400],
    ["/nowhere/..;/keys", 400],
    ["/keys?_method=GET", 405, { method: "POST" }],
    ["/mixed", 401],
    ["/mixed", 401, { headers: auth("a.b.c") }],
    ["/paid", 401, { headers: auth(randomKey()) }],
    ["/paid", 402, key],
    ["/strict", 401],
    ["/strict.json", 404],
    ["/strict%20", 400],
    ["/cookie", 403, { headers: { cookie: `k=${key.key}`, origin: "https://other.example" } }],
    ["/_gateway/admin/keys", 401],
    ["/_gateway/usage", 401],
    ["/_gateway/other", 404],
  ])
    expect((await gateway.send(path, init)).status, path).toBe(status);
  expect(gateway.received).toEqual([]);
});

test("a forwarded key that would be refused goes on with no identity, and the log names its holder", async () => {
  const gateway = await startGateway({
    observe: ["auth", "cors"],
    auth: { ...KEYS, forward: true },
    scopes: ["a"],
    authFailureLimit: { limit: 2, window: "1h" },
  });
  const [weak, good] = [await gateway.issue(), await gateway.issue({ scopes: ["a"] })];
  const response = await expectObserved(gateway, ["browser_calls_forbidden", "insufficient_scope"], "/", {
    headers: { ...weak.headers, origin: "https://a.example" },
  });
  expect(objectionsTo(gateway, response)).toMatchObject([
    { account: "acme", status: 403, page: "https://a.example" },
    { key_id: weak.id, route: "/*" },
  ]);
  await expectObserved(gateway, [], "/", good);
  expect(gateway.received.map(({ headers }) => [headers["x-gateway-account"], headers.authorization])).toEqual([
    [undefined, weak.headers.authorization],
    ["acme", good.headers.authorization],
  ]);
  expect(await tally(6, () => gateway.send("/", { headers: auth(randomKey()) }))).toEqual({ 200: 6 });
});

test("an observed limit's function sees the request as it came, whatever middleware is shown", async () => {
  const gateway = await startGateway(`{
    observe: true,
    rateLimit: { limit: 1, window: "1h", by: ({ request }) => request.headers.get("authorization") ?? request.headers.get("x-api-key") },
    use: [(c, next) => next()],
  }`);
  for (const key of ["first", "second"])
    await expectObserved(gateway, ["missing_authorization"], "/", { headers: { "x-api-key": key } });
  await expectObserved(gateway, ["missing_authorization", "rate_limit_exceeded"], "/", {
    headers: { "x-api-key": "first" },
  });
});

test("the evidence of a streamed answer has the origin's headers, and not those of an app around the gateway", async () => {
  const origin = (_, response) => response.writeHead(200).write("a", () => response.end("b"));
  const app =
    'new Hono().use(async (c, next) => { await next(); c.res.headers.set("access-control-allow-origin", "*"); }).route("/", app)';
  const gateway = await startGateway('{ observe: true, auth: "none", onFinish() {} }', { origin, app });
  const response = await expectObserved(gateway, ["browser_calls_forbidden"], "/", {
    headers: { origin: "https://a.test" },
  });
  expect(objectionsTo(gateway, response)[0].page_access).toBe("none");
});

test("the evidence notes a credential under the API's own name, a file taken for an id, and a public route", async () => {
  const routes = [{ path: "/open", auth: "none" }, { path: "/*" }];
  const gateway = await startGateway({ observe: true, rateLimit: { limit: 1, window: "1h" }, routes });
  await gateway.send("/a", { headers: { "x-app-key": "0123456789" } });
  await gateway.send("/b?auth=0123456789");
  await gateway.send("/app/index-B3x9aQ2z.js", { headers: { "idempotency-key": "0123456789" } });
  for (let count = 0; count < 2; count++) await gateway.send("/open");
  const lines = (guard) => gateway.logs("would_refuse").filter((line) => line.guard === guard);
  await eventually(() => lines("auth").map((line) => [line.credential_in, line.id_is_file])).toEqual([
    ["header:x-app-key", undefined],
    ["query:auth", undefined],
    [undefined, true],
  ]);
  await eventually(() => lines("rateLimit").at(-1)).toMatchObject({ route: "/open", is_public: true });
});
