import { expect, test } from "vitest";
import { derivedBase62 } from "../../../src/util/crypto.ts";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, auth, envelopeOf, randomKey, tally } from "../../support/http.js";

test("format mode checks the shape, with the RFC 6750 challenges", async () => {
  const routes = `[{ path: "/p", auth: { mode: "format", pattern: /^tok\\.\\d+$/g } }, { path: "/*" }]`;
  const gateway = await startGateway(
    `{ auth: { mode: "format", prefix: ["a_", "b_"], length: 4 }, routes: ${routes} }`,
  );
  const send = (authorization, path = "/") => gateway.send(path, { headers: { authorization } });
  for (const [header, code, challenge] of [
    ["", "missing_authorization", "Bearer"],
    ["Basic a_1234", "malformed_authorization", "Bearer"],
    ...["a_123", "a_12345", "c_1234", "a_12-4", "a_1234 x"].map((token) => [
      `Bearer ${token}`,
      "malformed_authorization",
      'Bearer error="invalid_token"',
    ]),
  ]) {
    const response = await send(header);
    envelopeOf(response, 401, code);
    expect(response.headers["www-authenticate"]).toBe(challenge);
  }
  for (const args of [["Bearer a_1234"], ["bEaReR  b_wxYZ"], ["Bearer tok.1", "/p"], ["Bearer tok.1", "/p"]])
    expect((await send(...args)).status).toBe(200);
});

test("the origin gets a verified identity in place of the key, unless the key is forwarded", async () => {
  const gateway = await startGateway({
    auth: KEYS,
    routes: [{ path: "/old", auth: { ...KEYS, forward: true } }, { path: "/*" }],
  });
  const key = await gateway.issue({ account: "Zoë & co 100%", scopes: ["a", "b"] });
  for (const path of ["/new", "/old"])
    await gateway.send(path, { headers: { ...key.headers, "x-gateway-scopes": "admin" } });
  const [first, second] = gateway.received.map(({ headers }) => headers);
  expect(first).toMatchObject({
    "x-gateway-account": "Zo%C3%AB%20&%20co%20100%25",
    "x-gateway-key-id": key.id,
    "x-gateway-scopes": "a b",
  });
  expect([first.authorization, second.authorization]).toEqual([undefined, key.headers.authorization]);
});

test("scopes, tenants, plan and standing each have their refusal", async () => {
  const routes = [
    { path: "/t/:tenant/*", scopes: ["a", "b"], tenantParam: "tenant" },
    { path: "/:x/in/:tenant/*", tenantParam: "tenant" },
  ];
  const gateway = await startGateway({ auth: KEYS, plans: { free: { apiAccess: false } }, routes });
  const weak = await gateway.send("/t/x", await gateway.issue({ scopes: ["a"] }));
  expect(envelopeOf(weak, 403, "insufficient_scope").details).toEqual({ required_scope: "b", key_scopes: ["a"] });
  expect(weak.headers["www-authenticate"]).toBe('Bearer error="insufficient_scope", scope="a b"');
  expect((await gateway.send("/t/any", await gateway.issue({ scopes: ["a", "b"] }))).status).toBe(200);

  const key = await gateway.issue({ scopes: ["a", "b"], tenants: ["Mine"] });
  for (const path of ["/t/Mine", "/T//M%69ne/x%2Fy"]) expect((await gateway.send(path, key)).status).toBe(200);
  for (const path of ["/t/mine", "/t/Mine;x", "/t/Mine/../Other", "/a%2Fin%2FOther/in/Mine"])
    envelopeOf(await gateway.send(path, key), 403, "tenant_not_authorized");
  for (const [change, status, code] of [
    [{ plan: "free" }, 402, "subscription_required"],
    [{ status: "past_due" }, 403, "subscription_past_due"],
    [{ status: "suspended" }, 403, "account_suspended"],
  ]) {
    await gateway.admin("PUT", "/accounts/acme", change);
    envelopeOf(await gateway.send("/t/Mine", key), status, code);
  }
});

test("a warm request reads no KV, for a known key or an unknown one", async () => {
  const gateway = await startGateway({ auth: KEYS });
  const keys = [await gateway.issue(), { headers: auth(randomKey()) }];
  await gateway.crash();
  const round = () => tally(20, (index) => gateway.send("/", keys[index % 2]));
  expect(await round()).toEqual({ 200: 10, 401: 10 });
  const cold = (await gateway.calls())["GATEWAY_KV.get"];
  await round();
  expect([cold >= 4, (await gateway.calls())["GATEWAY_KV.get"]]).toEqual([true, cold]);
});

test("when KV fails, hangs or holds nonsense, the answer is auth_lookup_failed, and it is not cached", async () => {
  const gateway = await startGateway({ auth: KEYS });
  const [key, damaged] = [await gateway.issue(), await gateway.issue()];
  await (await gateway.miniflare.getKVNamespace("GATEWAY_KV")).put(`key:${damaged.id}`, '{"v":2}');
  await gateway.crash();
  for (const fault of ["GATEWAY_KV", "GATEWAY_KV hangs"]) {
    envelopeOf(await gateway.send("/", { headers: { ...key.headers, "x-fault": fault } }), 503, "auth_lookup_failed");
  }
  envelopeOf(await gateway.send("/", damaged), 503, "auth_lookup_failed");
  expect(gateway.received).toEqual([]);
  expect((await gateway.send("/", key)).status).toBe(200);
});

test("after its 401s an address gets 429 for unknown keys, before any storage call", async () => {
  const gateway = await startGateway({ auth: KEYS, authFailureLimit: { limit: 5, window: "1h" } });
  const good = await gateway.issue();
  const send = (address, key = randomKey()) =>
    gateway.send("/", { headers: { ...auth(key), "cf-connecting-ip": address } });
  await send("2001:db8::1", good.key);
  for (let host = 0; host < 5; host++) envelopeOf(await send(`2001:db8::${host}`), 401, "invalid_api_key");
  const before = await gateway.calls();
  expect(envelopeOf(await send("2001:db8::99"), 429, "rate_limit_exceeded").details.retry_after).toBeGreaterThan(3000);
  expect(await gateway.calls()).toEqual(before);
  expect([(await send("2001:db8::1", good.key)).status, (await send("2001:db8:0:1::1")).status]).toEqual([200, 401]);
});

test("the origin's 401s count too", async () => {
  const gateway = await startGateway(
    { authFailureLimit: { limit: 2, window: "1h" } },
    { origin: (_, response) => answerJson(response, 401, {}) },
  );
  const statuses = [];
  for (let attempt = 0; attempt < 4; attempt++)
    statuses.push((await gateway.send("/", { headers: auth(randomKey()) })).status);
  expect([statuses, gateway.received.length]).toEqual([[401, 401, 429, 429], 2]);
});

test("no character of a new key is likelier than another", async () => {
  const text = await derivedBase62("a seed", 620_000);
  const counts = Object.values(Object.groupBy(text, String)).map(({ length }) => length);
  // Each is 10,000 give or take 100. Taking a byte modulo 62 would put eight of them at 12,100.
  expect([counts.length, counts.filter((count) => Math.abs(count - 10_000) > 900)]).toEqual([62, []]);
});

test("the origin's 403s count against made-up tokens, and never against one that has worked", async () => {
  const origin = ({ url }, response) => answerJson(response, Number(url.slice(1)), {});
  const gateway = await startGateway({ authFailureLimit: { limit: 2, window: "1h" } }, { origin });
  const send = async (path, token) => (await gateway.send(path, { headers: auth(token) })).status;
  await send("/200", "good");
  for (let attempt = 0; attempt < 4; attempt++) expect(await send("/403", "good")).toBe(403);
  expect([
    await send("/403", "a"),
    await send("/403", "b"),
    await send("/403", "c"),
    await send("/200", "good"),
  ]).toEqual([403, 403, 429, 200]);
});
