import http from "node:http";
import { CompactSign, exportJWK, exportSPKI, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { expect, onTestFinished, test, vi } from "vitest";
import { Jwks } from "../../../src/steps/auth/jwks.ts";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually, listen, randomKey, tally } from "../../support/http.js";

const secret = "a-shared-secret-of-enough-length-1";
const claims = (more) => ({ sub: "user-1", iss: "me", aud: "api", exp: Math.floor(Date.now() / 1000) + 600, ...more });
const sign = (more, key = Buffer.from(secret), header = { alg: "HS256" }) =>
  new SignJWT(claims(more)).setProtectedHeader(header).sign(key);

async function keyPair(kid) {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  return {
    publicKey,
    jwk: { ...(await exportJWK(publicKey)), kid },
    sign: (header) => sign({}, privateKey, { alg: "ES256", kid, ...header }),
  };
}

function serveJwks(issuer) {
  const server = http.createServer((_, response) => {
    issuer.fetches++;
    answerJson(response, issuer.keys ? 200 : 500, { keys: issuer.keys });
  });
  return listen(server);
}

async function startWithJwks(issuer) {
  const gateway = await startGateway({
    auth: { mode: "jwt", jwksUrl: await serveJwks(issuer) },
    authFailureLimit: false,
    rateLimit: false,
  });
  return async (token) => gateway.send("/", { headers: auth(await token) });
}

test("a JWT's subject is its account, with no stored record, and a stored one applies", async () => {
  const gateway = await startGateway({
    auth: [{ mode: "format" }, KEYS, { mode: "jwt", secret, issuer: "me", audience: "api" }],
    scopes: ["read"],
  });
  const send = async (token) => gateway.send("/", { headers: auth(await token) });
  expect((await send(sign({ scp: ["read", "a\r\nb"] }))).status).toBe(200);
  expect(gateway.received[0].headers).toMatchObject({
    "x-gateway-account": "user-1",
    "x-gateway-scopes": "read a%0D%0Ab",
    authorization: expect.stringMatching(/^Bearer ey/),
  });
  envelopeOf(await send(sign({ scope: "write" })), 403, "insufficient_scope");
  envelopeOf(await send(sign({ exp: 1 })), 401, "expired_token");
  const forged = [sign({ exp: 1 }, Buffer.alloc(32)), new UnsecuredJWT(claims()).encode(), "a.b.c"];
  const flawed = [
    { exp: undefined },
    { sub: undefined },
    { sub: "x".repeat(600) },
    { iss: "other" },
    { aud: "other" },
    { nbf: 4e9 },
  ].map((flaw) => sign(flaw));
  for (const token of [...forged, ...flawed]) envelopeOf(await send(token), 401, "invalid_token");
  await gateway.admin("PUT", "/accounts/user-1", { status: "suspended" });
  envelopeOf(await send(sign({ scope: "read" })), 403, "account_suspended");
});

test("a JWKS is fetched once, follows a rotation, and is not fetched for each unknown kid", async () => {
  const [first, second] = [await keyPair("1"), await keyPair("2")];
  const issuer = { keys: [first.jwk], fetches: 0 };
  const send = await startWithJwks(issuer);
  expect(await tally(10, () => send(first.sign()))).toEqual({ 200: 10 });
  expect(issuer.fetches).toBe(1);
  expect(await tally(20, (index) => send(second.sign({ kid: `made-up-${index}` })))).toEqual({ 401: 20 });
  expect(issuer.fetches).toBeLessThanOrEqual(2);
  envelopeOf(
    await send(sign({}, Buffer.from(await exportSPKI(first.publicKey)), { alg: "HS256", kid: "1" })),
    401,
    "invalid_token",
  );
  issuer.keys = [first.jwk, second.jwk];
  await eventually(async () => (await send(second.sign())).status).toBe(200);
  expect((await send(second.sign({ kid: undefined }))).status).toBe(200);
});

test("a JWKS that cannot be read gives auth_lookup_failed until it is back", async () => {
  const pair = await keyPair("1");
  const issuer = { fetches: 0 };
  const send = await startWithJwks(issuer);
  for (let attempt = 0; attempt < 2; attempt++) envelopeOf(await send(pair.sign()), 503, "auth_lookup_failed");
  issuer.keys = [pair.jwk];
  await eventually(async () => (await send(pair.sign())).status).toBe(200);
});

test("a public refresh route with an httpOnly cookie works through the gateway", async () => {
  const cookie = "refresh=next; HttpOnly; Secure; Path=/refresh";
  const origin = async ({ headers }, response) =>
    answerJson(response, 200, { token: await sign(), had: headers.cookie }, { "set-cookie": cookie });
  const gateway = await startGateway(
    { auth: { mode: "jwt", secret }, routes: [{ path: "/refresh", auth: "none" }, { path: "/*" }] },
    { origin },
  );
  const { json, headers } = await gateway.send("/refresh", {
    method: "POST",
    headers: { ...auth(await sign({ exp: 1 })), cookie: "refresh=old" },
  });
  expect([json.had, headers["set-cookie"]]).toEqual(["refresh=old", [cookie]]);
  expect((await gateway.send("/me", { headers: auth(json.token) })).status).toBe(200);
});

test("expired JWTs lock nobody out, and a locked address may still use a JWT", async () => {
  const gateway = await startGateway({
    auth: [KEYS, { mode: "jwt", secret }],
    authFailureLimit: { limit: 2, window: "1h" },
  });
  const send = async (token) => gateway.send("/", { headers: auth(await token) });
  expect(await tally(5, () => send(sign({ exp: 1 })))).toEqual({ 401: 5 });
  expect((await gateway.send("/", await gateway.issue())).status).toBe(200);
  expect(
    await tally(1, () =>
      send(randomKey())
        .then(() => send(randomKey()))
        .then(() => send(randomKey())),
    ),
  ).toEqual({ 429: 1 });
  expect((await send(sign())).status).toBe(200);
});

test.each([
  ["one key set", [{ secret, issuer: ["a", "b"] }], [[{ iss: "a" }], [{ iss: "b" }]]],
  ["two secrets", [{ secret }, { secret: `${secret}2` }], [[{}], [{}, Buffer.from(`${secret}2`)]]],
])("under %s, equal subjects of two issuers keep their idempotent answers apart", async (_, methods, tokens) => {
  let runs = 0;
  const gateway = await startGateway(
    { auth: methods.map((method) => ({ mode: "jwt", ...method })), idempotency: "required" },
    { origin: (_, response) => answerJson(response, 201, { run: ++runs }) },
  );
  const seen = [];
  for (const token of [...tokens, ...tokens])
    seen.push(
      (await gateway.send("/", { json: {}, headers: { ...auth(await sign(...token)), "idempotency-key": "k" } })).json
        .run,
    );
  expect(seen).toEqual([1, 2, 1, 2]);
  await eventually(() => gateway.logs("config_warning")).toMatchObject([{ place: "auth" }]);
});

test("JWTs pass as issuers really make them, and only the log says which claim failed", async () => {
  const now = Math.floor(Date.now() / 1000);
  const claims = { account: "client_id", audience: "azp", scopes: "realm.roles", tenants: "https://a.example/orgs" };
  const routes = [
    {
      path: "/t/:t",
      tenantParam: "t",
      scopes: ["read"],
      auth: { mode: "jwt", secret, leeway: "10m", audience: "app", accountPrefix: "idp:", claims },
    },
    { path: "/*" },
  ];
  const gateway = await startGateway({ auth: { mode: "jwt", secret }, routes });
  const send = async (more, path = "/") => gateway.send(path, { headers: auth(await sign(more)) });
  const account = () => gateway.received.at(-1).headers["x-gateway-account"];
  expect([(await send({ nbf: now + 30, iat: now + 30, sub: 42 })).status, account()]).toEqual([200, "42"]);
  envelopeOf(await send({ exp: now - 5 }), 401, "expired_token");
  const long = new CompactSign(Buffer.from(`{"sub":12345678901234567891,"exp":${now + 600}}`)).setProtectedHeader({
    alg: "HS256",
  });
  await gateway.send("/", { headers: auth(await long.sign(Buffer.from(secret))) });
  expect(account()).toBe("12345678901234567891");

  const machine = {
    sub: undefined,
    aud: undefined,
    client_id: "m",
    azp: "app",
    realm: { roles: ["read"] },
    "https://a.example/orgs": [7],
    exp: now - 300,
  };
  expect([(await send(machine, "/t/7")).status, account()]).toEqual([200, "idp:m"]);
  envelopeOf(await send({ ...machine, "https://a.example/orgs": undefined }, "/t/7"), 403, "tenant_not_authorized");
  for (const flaw of [{ azp: "other" }, { nbf: now + 300 }, { client_id: 1.5 }])
    expect(envelopeOf(await send({ ...machine, ...flaw }, "/t/7"), 401, "invalid_token").message).toBe(
      "The token is not valid.",
    );
  await eventually(() =>
    gateway
      .logs("request_failed")
      .slice(-3)
      .map(({ reason }) => reason?.match(/"(.*?)"/)[1]),
  ).toEqual(["azp", "nbf", "client_id"]);
});

test("a rotation is followed where tokens have no kid", async () => {
  const [first, second] = [await keyPair(), await keyPair()];
  const issuer = { keys: [first.jwk], fetches: 0 };
  const send = await startWithJwks(issuer);
  expect((await send(first.sign({ kid: "not-in-the-set" }))).status).toBe(200);
  issuer.keys = [second.jwk];
  await eventually(async () => (await send(second.sign())).status).toBe(200);
});

test("the last good key set serves until it is an hour old, and the issuer is not asked on every request", async () => {
  const issuer = { keys: [(await keyPair("1")).jwk], fetches: 0 };
  const jwks = new Jwks(new URL(await serveJwks(issuer)));
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  const good = await jwks.keys();
  issuer.keys = undefined;
  vi.advanceTimersByTime(59 * 60_000);
  for (let request = 0; request < 5; request++) expect(await jwks.keys()).toBe(good);
  expect([issuer.fetches, warn.mock.calls]).toEqual([2, [[expect.stringContaining("jwks_stale")]]]);
  vi.advanceTimersByTime(61_000);
  await expect(jwks.keys()).rejects.toThrow(/could not be read/);
});
