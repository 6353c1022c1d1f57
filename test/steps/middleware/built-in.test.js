import { gunzipSync, gzipSync } from "node:zlib";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually } from "../../support/http.js";

const prelude = `
  import { basicAuth } from "hono/basic-auth";
  import { bearerAuth } from "hono/bearer-auth";
  import { bodyLimit } from "hono/body-limit";
  import { cache } from "hono/cache";
  import { every, except, some } from "hono/combine";
  import { compress } from "hono/compress";
  import { cors } from "hono/cors";
  import { csrf } from "hono/csrf";
  import { etag } from "hono/etag";
  import { jwk } from "hono/jwk";
  import { jwt } from "hono/jwt";
  import { languageDetector } from "hono/language";
  import { logger } from "hono/logger";
  import { poweredBy } from "hono/powered-by";
  import { prettyJSON } from "hono/pretty-json";
  import { requestId } from "hono/request-id";
  import { timeout } from "hono/timeout";
  import { trimTrailingSlash } from "hono/trailing-slash";
  const tell = (read) => (c, next) => (c.var.gateway.originHeaders.set("x-told", read(c)), next());`;

test("Hono's guards admit what they should, and their refusals are envelopes", async () => {
  const secret = "s".repeat(32);
  const { publicKey, privateKey } = await generateKeyPair("RS256");
  const key = { ...(await exportJWK(publicKey)), kid: "1", alg: "RS256" };
  const basic = 'basicAuth({ username: "a", password: "b" })';
  const bearer = 'bearerAuth({ token: "right" })';
  const gateway = await startGateway(
    `{ auth: "none", cors: "pass", routes: [
      { path: "/basic", use: [${basic}] },
      { path: "/bearer", use: [${bearer}] },
      { path: "/some", use: [some(${basic}, ${bearer})] },
      { path: "/every", use: [every(poweredBy(), ${bearer})] },
      { path: "/except/*", use: [except("/except/open", ${bearer})] },
      { path: "/jwt", use: [jwt({ secret: "${secret}", alg: "HS256" })] },
      { path: "/jwk", use: [jwk({ keys: [${JSON.stringify(key)}], alg: ["RS256"] })] },
      { path: "/csrf", use: [csrf({ origin: "https://app.test" })] },
      { path: "/small", use: [bodyLimit({ maxSize: 4 })] },
    ] }`,
    { prelude },
  );
  const signed = async (header, signer) => ({
    headers: auth(await new SignJWT({}).setProtectedHeader(header).sign(signer)),
  });
  const form = (origin) => ({ body: "a=1", headers: { origin, "content-type": "application/x-www-form-urlencoded" } });
  const right = { headers: auth("right") };
  const wrong = { headers: auth("wrong") };
  const cases = [
    ["/basic", { headers: { authorization: `Basic ${btoa("a:b")}` } }, {}, 401, "unauthorized"],
    ["/bearer", right, wrong, 401, "unauthorized"],
    ["/some", right, wrong, 401, "unauthorized"],
    ["/every", right, wrong, 401, "unauthorized"],
    ["/except/shut", right, wrong, 401, "unauthorized"],
    ["/jwt", await signed({ alg: "HS256" }, Buffer.from(secret)), wrong, 401, "unauthorized"],
    ["/jwk", await signed({ alg: "RS256", kid: "1" }, privateKey), wrong, 401, "unauthorized"],
    ["/csrf", form("https://app.test"), form("https://other.test"), 403, "forbidden"],
    ["/small", { body: "1234" }, { body: "12345" }, 413, "request_too_large"],
    ["/small", { chunks: ["12", "34"] }, { chunks: ["12", "345"] }, 413, "request_too_large"],
  ];
  for (const [path, good, bad, status, code] of cases) {
    expect((await gateway.send(path, good)).status, path).toBe(200);
    envelopeOf(await gateway.send(path, bad), status, code);
  }
  expect(gateway.received.map(({ url }) => url)).toEqual(cases.map(([path]) => path));
  expect(String(gateway.received.at(-1).body)).toBe("1234");
  expect((await gateway.send("/except/open")).status).toBe(200);
  expect((await gateway.send("/basic")).headers["www-authenticate"]).toMatch(/^Basic/);
});

test("middleware that reads a request or dresses an answer works as in any Hono app", async () => {
  const origin = ({ url }, response) => answerJson(response, url.endsWith("/") ? 404 : 200, { a: 1 });
  const gateway = await startGateway(
    `{ auth: "none", routes: [
      { path: "/language", use: [languageDetector({ supportedLanguages: ["en", "de"], fallbackLanguage: "en" }), tell((c) => c.var.language)] },
      { path: "/shops/:shop/:item", use: [tell((c) => JSON.stringify([c.req.param(), c.req.param("shop")]))] },
      { path: "/*", use: [logger(), poweredBy(), requestId(), prettyJSON(), trimTrailingSlash()] },
    ] }`,
    { prelude, origin },
  );
  const german = await gateway.send("/language", { headers: { "accept-language": "de" } });
  expect(german.headers["set-cookie"]).toEqual([expect.stringMatching(/^language=de/)]);
  await gateway.send("/shops/Caf%65/7");
  expect(gateway.received.map(({ headers }) => headers["x-told"])).toEqual([
    "de",
    '[{"shop":"Cafe","item":"7"},"Cafe"]',
  ]);

  const pretty = await gateway.send("/a?pretty");
  expect(pretty.text).toBe('{\n  "a": 1\n}');
  expect(pretty.headers).toMatchObject({ "x-powered-by": "Hono", "x-request-id": expect.stringMatching(/^req_/) });
  expect(await gateway.send("/a/")).toMatchObject({ status: 301, headers: { location: `${gateway.url}/a` } });
  await eventually(() => gateway.lines.join("\n")).toMatch(/GET \/a\?pretty .*200/);
});

test("a refusal keeps the headers that earlier middleware set, however it is made", async () => {
  const refusals = {
    refuse: '(c) => c.var.gateway.refuse("forbidden")',
    exception: 'bearerAuth({ token: "right" })',
    response: '() => new Response("No", { status: 403 })',
    bug: "(c) => c.missing.member",
    late: 'async (c, next) => { await next(); c.var.gateway.refuse("forbidden"); }',
    origin: "(c, next) => next()",
    challenge: '(c) => (c.header("www-authenticate", "Basic"), c.var.gateway.refuse("unauthorized"))',
  };
  const caching = '(c, next) => (c.header("cache-control", "max-age=60"), next())';
  const routes = Object.entries(refusals).map(
    ([name, use]) => `{ path: "/${name}", use: [cors(), ${caching}, ${use}] }`,
  );
  const origin = ({ url }, response) => answerJson(response, url === "/origin" ? 404 : 200, {});
  const gateway = await startGateway(`{ auth: "none", cors: "pass", routes: [${routes}] }`, { prelude, origin });
  for (const name of Object.keys(refusals)) {
    const { headers, json } = await gateway.send(`/${name}`, { headers: { origin: "https://app.test" } });
    expect(json.error.request_id, name).toBe(headers["x-request-id"]);
    expect(headers, name).toMatchObject({ "access-control-allow-origin": "*", "cache-control": "no-store" });
  }
  expect((await gateway.send("/challenge")).headers["www-authenticate"]).toBe("Basic");
});

test("cache() gives no caller another's answer, wherever the credential is", async () => {
  const origin = ({ headers }, response) =>
    answerJson(response, 200, { for: headers["x-gateway-account"] ?? headers.cookie ?? headers.pass });
  const keysIn = (source) => JSON.stringify({ ...KEYS, from: source });
  const gateway = await startGateway(
    `{ use: [cache({ cacheName: "answers", cacheControl: "max-age=60", wait: true })], routes: [
      { path: "/bearer", auth: ${JSON.stringify(KEYS)} },
      { path: "/header", auth: ${keysIn("header:x-api-key")} },
      { path: "/cookie", auth: ${keysIn("cookie:key")} },
      { path: "/own", auth: "none", use: [(c) => c.text(c.req.header("authorization") ?? c.req.header("pass"))] },
      { path: "/*", auth: "none" },
    ] }`,
    { prelude, origin },
  );
  for (const account of ["acme", "globex"]) {
    const { key } = await gateway.issue({ account });
    const ways = { bearer: auth(key), header: { "x-api-key": key }, cookie: { cookie: `key=${key}` } };
    for (const [name, headers] of Object.entries(ways))
      expect((await gateway.send(`/${name}`, { headers })).json, name).toEqual({ for: account });
    const cookie = `session=${account}`;
    expect((await gateway.send("/session", { headers: { cookie } })).json).toEqual({ for: cookie });
    expect((await gateway.send("/unusual", { headers: { pass: account } })).json).toEqual({ for: account });
  }
  expect(gateway.received.filter(({ headers }) => "authorization" in headers)).toEqual([]);
  expect((await gateway.send("/own", { headers: { pass: "word" } })).text).toBe("word");

  gateway.received.length = 0;
  for (let read = 0; read < 2; read++) expect((await gateway.send("/public")).status).toBe(200);
  expect(gateway.received).toHaveLength(1);
});

test("compress() leaves an answer compressed once, whatever surrounds it", async () => {
  const text = JSON.stringify({ words: "word ".repeat(1000) });
  const origin = ({ url }, response) => {
    response.setHeader("content-type", "application/json");
    if (url.endsWith("?zipped")) response.setHeader("content-encoding", "gzip").end(gzipSync(text));
    else response.end(text);
  };
  const late = 'async (c, next) => { await next(); c.header("x-late", "1"); }';
  const chains = {
    alone: "compress()",
    inside: `${late}, compress()`,
    outside: `compress(), ${late}`,
    tagged: "etag(), compress()",
    combined: `every(${late}, compress())`,
    cached:
      'cache({ cacheName: "zipped", cacheControl: "max-age=60", vary: "Accept-Encoding", wait: true }), compress()',
    stored: 'cache({ cacheName: "stored", cacheControl: "max-age=60", wait: true })',
    hit: 'every(compress(), cache({ cacheName: "hit", cacheControl: "max-age=60", wait: true }))',
    labelled:
      'async (c, next) => { await next(); c.res = new Response(await c.res.text(), c.res); c.header("content-encoding", "gzip"); }',
  };
  const routes = Object.entries(chains).map(([name, use]) => `{ path: "/${name}", use: [${use}] }`);
  const gateway = await startGateway(`{ auth: "none", routes: [${routes}] }`, { prelude, origin });
  for (const name of Object.keys(chains)) {
    for (const query of name === "stored" ? ["?zipped", "?zipped"] : ["", "", "?zipped", "?zipped"]) {
      const { headers, bytes } = await gateway.send(`/${name}${query}`, { headers: { "accept-encoding": "gzip" } });
      expect(headers["content-encoding"], name + query).toBe("gzip");
      expect(String(gunzipSync(bytes)) === text, name + query).toBe(true);
    }
  }
});

test("timeout() answers before the origin does, and its 504 is paid for only where a retry gets the answer", async () => {
  const waiting = [];
  const origin = ({ url }, response) => (url === "/inner" ? answerJson(response, 200, {}) : waiting.push(response));
  const stall = "async (c, next) => { await next(); await scheduler.wait(2000); }";
  const gateway = await startGateway(
    `{ auth: ${JSON.stringify(KEYS)}, cost: 1, idempotency: "optional", routes: [
      { path: "/inner", use: [timeout(300), ${stall}] },
      { path: "/*", use: [timeout(300)] },
    ] }`,
    { prelude, origin },
  );
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 5 });
  const credits = async () => (await gateway.admin("GET", "/accounts/acme")).json.credits;
  const release = async () => {
    await eventually(() => waiting.length).toBe(1);
    answerJson(waiting.pop(), 201, { made: true });
  };

  expect((await gateway.send("/", key)).status).toBe(504);
  await release();
  expect((await gateway.send("/inner", key)).status).toBe(504);
  await eventually(credits).toBe(5);

  const write = () => gateway.send("/", { json: {}, headers: { ...key.headers, "idempotency-key": "k" } });
  expect((await write()).status).toBe(504);
  await release();
  await eventually(async () => (await write()).json).toEqual({ made: true });
  expect([await credits(), gateway.received.length]).toEqual([4, 3]);
});

test("middleware that was given up on cleans up, and can put nothing of the origin's in the 504", async () => {
  const origin = ({ url }, response) => {
    if (url === "/silent") return;
    response.writeHead(200, { "content-type": "application/json", "content-length": 15 }).flushHeaders();
    setTimeout(() => response.end('{"paid":"work"}'), url === "/compress" ? 500 : 0);
  };
  const late = {
    body: "after((c, text) => { c.res = new Response(text, c.res); })",
    status: "after((c, text) => { c.res = new Response(text, { status: 201 }); })",
    header: 'after((c, text) => c.header("x-late", text))',
    compress: "compress({ threshold: 1 })",
  };
  const routes = Object.entries(late).map(
    ([name, use]) => `{ path: "/${name}", use: [outlast, timeout(300), ${use}] }`,
  );
  const cleaning = 'async (c, next) => { try { await next(); } finally { console.log("cleaned up"); } }';
  const gateway = await startGateway(
    `{ auth: "none", routes: [${routes}, { path: "/silent", use: [timeout(50), ${cleaning}] }] }`,
    {
      origin,
      prelude: `${prelude}
        const outlast = async (c, next) => {
          await next();
          c.set("timedOut", true);
          await scheduler.wait(500);
        };
        const after = (act) => async (c, next) => {
          await next();
          const text = await c.res.text();
          while (!c.get("timedOut")) await scheduler.wait(5);
          act(c, text);
        };`,
    },
  );
  expect((await gateway.send("/silent")).status).toBe(504);
  await eventually(() => gateway.lines).toContain("cleaned up");
  for (const name of Object.keys(late)) {
    const { status, json = {}, headers } = await gateway.send(`/${name}`, { headers: { "accept-encoding": "gzip" } });
    expect([status, Object.keys(json), headers["x-late"]], name).toEqual([504, ["error"], undefined]);
  }
});

test("a breaker's probe that timeout() gives up on still closes the breaker", async () => {
  const waiting = [];
  const origin = ({ url }, response) => (url === "/down" ? answerJson(response, 503, {}) : waiting.push(response));
  const gateway = await startGateway(
    '{ auth: "none", origin: { url: env.ORIGIN_URL, breaker: { failures: 1, pause: "100ms" } }, use: [timeout(500)] }',
    { prelude, origin },
  );
  await gateway.send("/down");
  await eventually(async () => (await gateway.send("/")).status).toBe(504);
  await eventually(() => waiting.length).toBe(1);
  answerJson(waiting[0], 200, {});
  await eventually(() => gateway.logs("breaker_closed").length).toBe(1);
});
