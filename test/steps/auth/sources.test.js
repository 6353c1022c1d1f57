import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually, randomKey, tally } from "../../support/http.js";

const basic = (text) => ({ authorization: `Basic ${Buffer.from(text).toString("base64")}` });
const EVERYWHERE = ["bearer", "scheme:Token", "basic", "header:X-API-Key", "query:api_key", "cookie:sid"];

test("a verified key is found in each source, and the rest of the request stays as it was", async () => {
  const gateway = await startGateway({ auth: { ...KEYS, from: EVERYWHERE } });
  const { key } = await gateway.issue();
  for (const [query, headers] of [
    ["", { authorization: `TOKEN  ${key}` }],
    ["", basic(`${key}:`)],
    ["", basic(`a-user-name-that-is-longer-than-any-key-could-be:${key}`)],
    ["", { "x-api-key": key }],
    [`&api%5Fkey=${key.replace("_", "%5F")}`, {}],
    ["", { cookie: `sid="${key}"; a=1;b=2` }],
  ]) {
    expect((await gateway.send(`/?a=%20+b${query}&&z`, { headers })).status).toBe(200);
    const seen = gateway.received.at(-1);
    expect([seen.url, seen.headers["x-gateway-account"], seen.headers.cookie]).toEqual([
      "/?a=%20+b&&z",
      "acme",
      headers.cookie && "a=1;b=2",
    ]);
  }
  expect(JSON.stringify(gateway.received)).not.toMatch(/sk(_|%5F)|authorization/);
});

test("no copy of a verified key stays behind, however its name is spelt, and another's token does", async () => {
  const gateway = await startGateway({ auth: { ...KEYS, from: ["header:X-API-Key", ...EVERYWHERE] } });
  const { key } = await gateway.issue();
  const headers = { "x-api-key": key, x_api_key: key, cookie: `SID=${key}; s%69d=${key}`, ...basic(`${key}:`) };
  await gateway.send(`/?api_key=${key}&API.KEY=${key}&api_key[]=${key}&api_key=${randomKey()}`, { headers });
  await gateway.send("/", { headers: { "x-api-key": key, ...auth("the-end-user") } });
  const [first, second] = gateway.received;
  expect([first.url, JSON.stringify(first.headers).match(/sk_|Basic|cookie/), second.headers.authorization]).toEqual([
    "/",
    null,
    "Bearer the-end-user",
  ]);
});

test("the first source that is present counts, and a 401 says where a key belongs", async () => {
  const routes = [
    { path: "/own", auth: { mode: "format", challenge: 'Bearer resource_metadata="https://a.example/m"' } },
    { path: "/header", auth: { mode: "format", from: "header:X-Key" } },
    { path: "/*" },
  ];
  const gateway = await startGateway({ auth: { ...KEYS, from: EVERYWHERE }, routes });
  const { key } = await gateway.issue();
  envelopeOf(await gateway.send(`/?api_key=${key}`, { headers: { "x-api-key": randomKey() } }), 401, "invalid_api_key");
  envelopeOf(
    await gateway.send(`/?api_key=${key}`, { headers: { "x-api-key": "short" } }),
    401,
    "malformed_authorization",
  );
  const missing = await gateway.send("/");
  expect(envelopeOf(missing, 401, "missing_authorization").message).toMatch(
    /the X-API-Key header, or the api_key query parameter/,
  );
  expect(
    [missing, await gateway.send("/own"), await gateway.send("/header")].map(
      ({ headers }) => headers["www-authenticate"],
    ),
  ).toEqual(['Bearer, Token, Basic realm="api"', 'Bearer resource_metadata="https://a.example/m"', "ApiKey"]);
});

test("under format any credential is forwarded and counted on its own, however its scheme is spelt", async () => {
  const gateway = await startGateway({
    auth: { mode: "format", from: ["basic", "header:Authorization", "query:k"] },
    rateLimit: { limit: 1, window: "1h" },
  });
  const statuses = [];
  for (const authorization of [
    basic("zoë:a b").authorization,
    basic("zoë:c").authorization,
    "Bearer 12|abc",
    "bEARER   12|abc",
    'OAuth a="1", b="2"',
  ])
    statuses.push((await gateway.send("/", { headers: { authorization } })).status);
  expect([statuses, gateway.received.at(-1).headers.authorization]).toEqual([
    [200, 200, 200, 429, 200],
    'OAuth a="1", b="2"',
  ]);
  envelopeOf(await gateway.send("/?k=decoy&k=real"), 401, "malformed_authorization");
});

test.each([true, "opt-in"])(
  "under rewriteErrors: %s, no source's credential reaches an error or the log",
  async (rewriteErrors) => {
    const origin = ({ url, headers }, response) => {
      const decoded = Buffer.from(headers.authorization?.slice(6) ?? "", "base64");
      answerJson(response, 403, {
        message: `No: ${url} ${decodeURIComponent(url)} ${headers["x-shop"]} ${headers.cookie} ${decoded}`,
      });
    };
    const gateway = await startGateway(
      { rewriteErrors, auth: { mode: "format", from: ["basic", "header:X-Shop", "query:k", "cookie:s"] } },
      { origin },
    );
    const ways = [
      ["/?k=open%2Fsesame"],
      ["/", { "x-shop": "open/sesame" }],
      ["/", { cookie: "s=open/sesame" }],
      ["/", basic("ann:open/sesame")],
    ];
    const texts = [];
    for (const [path, headers] of ways) texts.push((await gateway.send(path, { headers })).text);
    await eventually(() => gateway.logs("request_failed").length).toBe(4);
    expect(texts.filter((text) => text.includes("No: "))).toHaveLength(4);
    expect(JSON.stringify([texts, gateway.lines])).not.toContain("sesame");
  },
);

test("another site cannot spend a cookie, even under a wildcard", async () => {
  const gateway = await startGateway({
    auth: { mode: "format", from: ["bearer", "cookie:s"] },
    cors: { origins: ["*", "https://app.example"] },
  });
  const send = async (headers) => (await gateway.send("/", { headers: { cookie: "s=1", ...headers } })).status;
  const image = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "image" };
  expect([
    await send({ origin: "https://other.example" }),
    await send(image),
    await send({ ...image, "sec-fetch-dest": "iframe" }),
  ]).toEqual([403, 403, 403]);
  for (const headers of [
    {},
    { origin: "https://app.example" },
    { origin: gateway.url },
    { ...image, referer: "https://app.example/a" },
    { ...image, "sec-fetch-dest": "document" },
    { origin: "https://other.example", ...auth("a") },
  ])
    expect(await send(headers), JSON.stringify(headers)).toBe(200);
});

const CUSTOM = `{ mode: "custom", verify: async (token) => (await fetch(env.ORIGIN_URL + "/verify/" + token)).json() }`;

async function startCustom(config, verdicts) {
  const origin = ({ url }, response) => {
    const verdict = url.startsWith("/verify/") ? verdicts[url.slice(8)] : {};
    if (verdict !== "hangs") answerJson(response, 200, verdict === undefined ? null : verdict);
  };
  const gateway = await startGateway(`{ auth: ${CUSTOM}, ${config} }`, { origin });
  const verified = () => gateway.received.filter(({ url }) => url.startsWith("/verify/")).length;
  return { gateway, verified, send: (token, path = "/") => gateway.send(path, { headers: auth(token) }) };
}

test("a custom check gives the account, scopes, tenants and plan, and is asked once", async () => {
  const config = `plans: { free: { rateLimit: { limit: 4, window: "1h" } } }, routes: [{ path: "/t/:t", tenantParam: "t", scopes: ["a"] }, { path: "/*" }]`;
  const verdict = { account: 7, scopes: ["a"], tenants: ["mine"], plan: "free", row: "ignored" };
  const { gateway, send, verified } = await startCustom(config, { good: verdict, twin: { ...verdict, tenants: [] } });
  expect((await send("good", "/t/mine")).status).toBe(200);
  expect(gateway.received.at(-1).headers).toMatchObject({ "x-gateway-account": "7", authorization: "Bearer good" });
  envelopeOf(await send("good", "/t/other"), 403, "tenant_not_authorized");
  expect([await tally(5, () => send("good")), verified()]).toEqual([{ 200: 3, 429: 2 }, 1]);
  envelopeOf(await send("twin", "/t/mine"), 403, "tenant_not_authorized");
  expect((await send("twin")).status).toBe(200);
  await gateway.admin("PUT", "/accounts/7", { status: "suspended" });
  envelopeOf(await send("twin"), 403, "account_suspended");
});

test("a custom check never fails open, keeps no failure, and is spared made-up tokens", async () => {
  const verdicts = {
    yes: true,
    no: false,
    empty: {},
    blank: { account: "" },
    odd: { account: "a", scopes: "all" },
    slow: "hangs",
  };
  const { send, verified } = await startCustom(`authFailureLimit: { limit: 2, window: "1h" }`, verdicts);
  for (const token of Object.keys(verdicts)) envelopeOf(await send(token), 503, "auth_lookup_failed");
  verdicts.yes = { account: "a" };
  expect((await send("yes")).status).toBe(200);
  const before = verified();
  const statuses = [];
  for (const token of ["x", "x", "y", "z", "yes"]) statuses.push((await send(token)).status);
  expect([statuses, verified() - before]).toEqual([[401, 401, 429, 429, 200], 1]);
});
