import { createHash } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, envelopeOf, eventually, listen } from "../../support/http.js";

const HONO = `
  import { etag } from "hono/etag";
  import { HTTPException } from "hono/http-exception";
  import { ipRestriction } from "hono/ip-restriction";
  import { secureHeaders } from "hono/secure-headers";
  import { timing } from "hono/timing";`;

test("Hono's own middleware works unchanged, and streams and WebSockets pass through it", async () => {
  const server = http.createServer(({ url }, response) => {
    if (url === "/events") return response.writeHead(200, { "content-type": "text/event-stream" }).write("data: 1\n\n");
    if (url === "/zipped") return response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync("hello"));
    return answerJson(response, url === "/missing" ? 404 : 200, {});
  });
  server.on("upgrade", ({ headers }, socket) => {
    const accept = createHash("sha1")
      .update(`${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
      .digest("base64");
    socket
      .on("error", () => {})
      .write(`HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`);
    socket.end(Buffer.from([0x81, 2, 104, 105]));
  });
  const gateway = await startGateway(
    `{ auth: "none", use: [secureHeaders(), timing()], routes: [
      { path: "/office", use: [ipRestriction((c) => c.req.header("cf-connecting-ip"), { allowList: ["203.0.113.0/24"] })] },
      { path: "/zipped", use: [etag()] },
      { path: "/*" },
    ] }`,
    { prelude: HONO, origin: await listen(server) },
  );
  const missing = await gateway.send("/missing");
  envelopeOf(missing, 404, "not_found");
  expect(missing.headers).toMatchObject({
    "x-frame-options": "SAMEORIGIN",
    "server-timing": expect.stringMatching(/^total/),
  });
  expect((await gateway.send("/_gateway/health")).headers["server-timing"]).toBeUndefined();
  expect((await gateway.send("/office", { headers: { "cf-connecting-ip": "203.0.113.9" } })).status).toBe(200);
  envelopeOf(await gateway.send("/office", { headers: { "cf-connecting-ip": "198.51.100.1" } }), 403, "forbidden");
  envelopeOf(
    await gateway.send("/office.json", { headers: { "cf-connecting-ip": "198.51.100.1" } }),
    400,
    "ambiguous_request",
  );

  const zipped = await fetch(`${gateway.url}/zipped`);
  expect(await zipped.text()).toBe("hello");
  expect((await gateway.send("/zipped", { headers: { "if-none-match": zipped.headers.get("etag") } })).status).toBe(
    304,
  );
  const events = (
    await fetch(`${gateway.url}/events`, { headers: { "accept-encoding": "identity" } })
  ).body.getReader();
  expect(String(Buffer.from((await events.read()).value))).toBe("data: 1\n\n");
  await events.cancel();
  const socket = new WebSocket(`${gateway.url.replace("http", "ws")}/socket`);
  expect((await once(socket, "message"))[0].data).toBe("hi");
});

const MODES = `async (c, next) => {
  const { refuse, originHeaders } = c.var.gateway;
  const mode = c.req.header("x-mode");
  if (mode === "nothing") return;
  if (mode === "refuse") refuse("closed", { message: "Until noon.", details: { hours: 2 } });
  if (mode === "unknown") refuse("no_such_code");
  if (mode === "exception") throw new HTTPException(429, { res: new Response("Slow down.", { headers: { "retry-after": "7" } }) });
  if (mode === "own") return Response.redirect("https://elsewhere.test/", 302);
  if (mode === "swallow") await c.req.text().catch(() => {});
  if (mode === "tamper") {
    new Uint8Array(await c.req.arrayBuffer()).fill(0);
    c.var.gateway.caller.scopes.push("admin");
    c.req.raw = new Request("https://a.test/admin", { method: "DELETE" });
    for (const name of ["x-gateway-account", "x-request-id", "x-secret", "x-http-method-override", "content-length"]) originHeaders.set(name, "1");
  }
  if (mode === "unawaited") return void next();
  await next();
  if (mode === "twice") await next();
  if (mode === "late") await c.req.text();
  if (mode === "replace") c.res = new Response("Not for you.", { status: 403 });
}`;

test("middleware cannot get past a guard, call the origin twice, or make a refusal cost anything", async () => {
  const gateway = await startGateway(
    `{ origin: { url: env.ORIGIN_URL, headers: { "x-secret": "the-origin-secret" } }, auth: ${JSON.stringify(KEYS)},
       errors: { catalog: { closed: { status: 423, message: "Closed." } } }, maxBody: "200KB", use: [${MODES}],
       routes: [
         { path: "/paid", cost: 2, idempotency: "optional" },
         { path: "/rpc", protocol: "graphql" },
         { path: "/retried", retry: { attempts: 1 }, observe: ["size"] },
         { path: "/*" },
       ] }`,
    { prelude: HONO },
  );
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 10 });
  const send = (mode, path = "/", more = { body: "sent" }) =>
    gateway.send(path, { headers: { ...key.headers, "x-mode": mode, "idempotency-key": "k" }, ...more });
  const reasonOf = async (mode) => {
    const { request_id } = envelopeOf(await send(mode), 500, "internal_error");
    const line = () => gateway.logs("request_failed").find((one) => one.request_id === request_id);
    await eventually(line).toBeDefined();
    return line().reason;
  };

  expect(envelopeOf(await send("refuse", "/paid"), 423, "closed")).toMatchObject({
    message: "Until noon.",
    details: { hours: 2 },
  });
  const slow = await send("exception", "/paid");
  expect([envelopeOf(slow, 429, "rate_limit_exceeded").message, slow.headers["retry-after"]]).toEqual([
    "Slow down.",
    "7",
  ]);
  expect(await send("own", "/paid")).toMatchObject({ status: 302, headers: { "x-request-id": expect.any(String) } });
  expect((await send("refuse", "/rpc")).json.errors[0].extensions.code).toBe("closed");
  expect([await reasonOf("nothing"), await reasonOf("unknown")]).toEqual([
    expect.stringMatching(/neither called next/),
    expect.stringMatching(/no_such_code/),
  ]);
  expect([gateway.received, (await gateway.admin("GET", "/accounts/acme")).json.credits]).toEqual([[], 10]);
  expect((await send("", "/paid", { body: "another" })).status).toBe(200);

  gateway.received.length = 0;
  expect([await reasonOf("twice"), await reasonOf("late")]).toEqual([
    expect.stringMatching(/next\(\) twice/),
    expect.stringMatching(/before calling next/),
  ]);
  expect((await send("unawaited")).status).toBe(200);
  expect(envelopeOf(await send("replace"), 403, "forbidden").message).toBe("Not for you.");
  const { headers } = await send("tamper");
  expect(gateway.received.map(({ method, url, body }) => `${method} ${url} ${body}`)).toEqual(
    Array(5).fill("POST / sent"),
  );
  const ours = {
    "x-gateway-account": "acme",
    "x-gateway-scopes": "",
    "x-request-id": headers["x-request-id"],
    "x-secret": "the-origin-secret",
  };
  expect(gateway.received[4].headers).toMatchObject(ours);
  expect(gateway.received[4].headers["x-http-method-override"]).toBeUndefined();

  const chunks = ["a", "b", "c"].map((letter) => letter.repeat(100_000));
  expect((await send("swallow", "/retried", { chunks })).status).toBe(200);
  expect(String(gateway.received[5].body)).toBe(chunks.join(""));
  envelopeOf(await send("swallow", "/retried", { body: Buffer.alloc(25 * 2 ** 20) }), 413, "request_too_large");
  expect(gateway.received).toHaveLength(6);
});

test("a function's limit stacks with others, and a variable cost is charged once for a replay", async () => {
  const origin = ({ headers }, response) => answerJson(response.setHeader("x-cost", headers["x-says"] ?? "1"), 200, {});
  const gateway = await startGateway(
    `{ auth: ${JSON.stringify(KEYS)}, routes: [
      { path: "/orgs/:org", rateLimit: [{ limit: 5, window: "1m" }, { limit: 2, window: "1m", by: ({ params }) => params.org === "bug" ? params.a.b : params.org.repeat(5000) }] },
      { path: "/paid", cost: { max: 10, header: "X-Cost" }, idempotency: "optional" },
    ] }`,
    { origin },
  );
  const [one, other] = [await gateway.issue(), await gateway.issue({ account: "globex" })];
  const statuses = [];
  for (const [key, org] of [
    [other, "a"],
    [one, "a"],
    [one, "a"],
    [one, "bug"],
    [one, "bug"],
    [other, "bug"],
    [one, "b"],
    [one, "c"],
    [one, "d"],
    [other, "d"],
    [other, "d"],
  ])
    statuses.push((await gateway.send(`/orgs/${org}`, key)).status);
  expect(statuses).toEqual([200, 200, 429, 200, 200, 429, 200, 200, 429, 200, 200]);

  await gateway.admin("POST", "/accounts/acme/credits", { amount: 30 });
  for (const [name, says] of [
    ["k", "3"],
    ["k", "3"],
    ["l", "-1"],
    ["m", "1.5"],
  ]) {
    const { headers } = await gateway.send("/paid", {
      json: {},
      headers: { ...one.headers, "idempotency-key": name, "x-says": says },
    });
    expect(headers["x-cost"]).toBeUndefined();
  }
  expect((await gateway.admin("GET", "/accounts/acme")).json.credits).toBe(15);
  await eventually(() => gateway.logs("cost_unreported")).toHaveLength(1);
});
