import { createHash } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { createGzip, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, auth, collect, envelopeOf, eventually, listen, MB, open, randomKey } from "../../support/http.js";

const ONE = { concurrency: { limit: 1 } };
const SSE = { "content-type": "text/event-stream" };
const EVENT = "data: 1\n\n";
const FULL = [429, "concurrency_limit_exceeded"];

/** What the origin does, by the request's `x-do`. Those that leave the response open can be ended by the test. */
const ANSWERS = {
  sized: (response) => response.writeHead(200, { "content-length": 5 }).end("hello"),
  large: (response) => response.writeHead(200, { "content-length": 3 * MB }).end(Buffer.alloc(3 * MB, "x")),
  chunked: (response) => response.writeHead(200, SSE).end(EVENT),
  empty: (response) => response.writeHead(204).end(),
  error: (response) => answerJson(response, 500, { message: "no" }),
  reset: (response) => response.destroy(),
  gzip: (response) => response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync("hello")),
  stream: (response) => response.writeHead(200, SSE).write(EVENT),
  half: (response) => response.writeHead(200, { "content-length": 10 }).write("hello"),
  silent() {},
};

async function start(config, options) {
  const responses = [];
  const origin = ({ headers }, response) => {
    responses.push(response);
    ANSWERS[headers["x-do"] ?? "sized"](response);
  };
  const gateway = await startGateway(config, { origin, ...options });
  const usual = auth(randomKey());
  const call = (headers, path = "/", init) => gateway.send(path, { headers: { ...usual, ...headers }, ...init });
  const status = async (...args) => (await call(...args)).status;
  /** Starts a request that stays under way, and resolves once the origin has it. */
  async function hold(headers, path = "/") {
    const index = responses.length;
    const { outgoing, answer } = open(gateway.url, path, { headers: { ...usual, "x-do": "stream", ...headers } });
    answer.catch(() => {});
    outgoing.end();
    await eventually(() => responses.length).toBeGreaterThan(index);
    return { outgoing, answer, atOrigin: responses[index] };
  }
  const limiterCalls = async () =>
    Object.fromEntries(Object.entries(await gateway.calls()).filter(([name]) => name.startsWith("LIMITER")));
  return Object.assign(gateway, { call, status, hold, limiterCalls });
}

describe("a slot", () => {
  test("is refused past the limit, on any isolate, until a body has ended", async () => {
    const gateway = await start({ concurrency: { limit: 2 } });
    const stream = await gateway.hold();
    const sized = await gateway.hold({ "x-isolate": "2", "x-do": "half" });
    await Promise.all([stream.answer, sized.answer]);
    const refused = await gateway.call();
    expect(envelopeOf(refused, ...FULL).details).toEqual({ limit: "concurrency", retry_after: 1 });
    expect(refused.headers["retry-after"]).toBe("1");
    expect(await gateway.status(auth(randomKey()))).toBe(200);

    sized.atOrigin.end("again");
    expect((await collect(await sized.answer)).text).toBe("helloagain");
    await gateway.hold();
    envelopeOf(await gateway.call({ "x-isolate": "2" }), ...FULL);
    stream.atOrigin.end();
    expect((await collect(await stream.answer)).text).toBe(EVENT);
    expect(await gateway.status()).toBe(200);
  });

  test("goes to exactly as many of a burst as the limit allows", async () => {
    const gateway = await start({ concurrency: { limit: 3, by: "all" } });
    const send = (index) => {
      const headers = { ...auth(randomKey()), "x-do": "stream", ...(index % 2 && { "x-isolate": "2" }) };
      const { outgoing, answer } = open(gateway.url, "/", { headers });
      outgoing.end();
      return answer;
    };
    const answers = await Promise.all(Array.from({ length: 20 }, (_, index) => send(index)));
    expect(answers.map(({ statusCode }) => statusCode).sort()).toEqual([200, 200, 200, ...Array(17).fill(429)]);
  });

  test("is free for the next request, whatever the answer was", async () => {
    const gateway = await start(`{
      concurrency: { limit: 1 },
      routes: [
        { path: "/slow", timeout: "20ms" },
        { path: "/checked", validate: { query: z.object({ page: z.string() }) } },
        { path: "/once", idempotency: "required" },
        { path: "/answered", use: [(c) => c.text("own")] },
        { path: "/*" },
      ],
    }`);
    const write = [{ "idempotency-key": "k" }, "/once", { json: {} }];
    const cases = [
      ...["sized", "large", "chunked", "gzip"].map((answer) => [200, { "x-do": answer }]),
      [204, { "x-do": "empty" }],
      [500, { "x-do": "error" }],
      [502, { "x-do": "reset" }],
      [504, { "x-do": "silent" }, "/slow"],
      [400, {}, "/checked"],
      [200, ...write],
      [200, ...write],
      [200, {}, "/answered"],
      [200, {}, "/answered", { method: "HEAD" }],
      [200, {}, "/", { method: "HEAD" }],
    ];
    for (const [status, ...request] of cases) {
      expect(await gateway.status(...request), JSON.stringify(request)).toBe(status);
      expect(await gateway.status({ "x-isolate": "2" }), JSON.stringify(request)).toBe(200);
    }
  });

  test.each([
    "onFinish() {}",
    "rewriteStreams: true",
    'rewriteStreams: true, idempotency: "optional"',
    'idempotency: "optional", onFinish() {}',
    "onFinish() {}, use: [async (c, next) => { await next(); c.res.clone(); }]",
    "rewriteStreams: true, use: [async (c, next) => { await next(); c.res.clone(); }]",
    "rewriteStreams: true, use: [async (c, next) => { await next(); c.res = new Response(c.res.body.pipeThrough(new TransformStream())); }]",
  ])("lasts as long as a body that something else follows too: %s", async (policies) => {
    const gateway = await start(`{ concurrency: { limit: 1 }, ${policies} }`);
    const write = (key) => ({ "idempotency-key": key });
    const { answer, atOrigin } = await gateway.hold(write("held"));
    const reading = collect(await answer);
    envelopeOf(await gateway.call(), ...FULL);
    atOrigin.end(EVENT);
    expect((await reading).text).toBe(EVENT + EVENT);
    for (const [kind, length] of [
      ["chunked", EVENT.length],
      ["large", 3 * MB],
      ["sized", 5],
    ]) {
      const { status, bytes } = await gateway.call({ ...write(kind), "x-do": kind }, "/", { method: "POST" });
      expect([status, bytes.length]).toEqual([200, length]);
    }
  });

  test("does not hold a service binding's answer to a stale length", async () => {
    const service = '{ fetch: async () => new Response("grown", { headers: { "content-length": "2" } }) }';
    const gateway = await start(
      `{ concurrency: { limit: 1 }, origin: { url: "https://api.test", service: ${service} } }`,
    );
    expect([(await gateway.call()).text, await gateway.status()]).toEqual(["grown", 200]);
  });

  test("is given back when middleware leaves a body that cannot be read", async () => {
    const lock = "async (c, next) => { await next(); if (c.res.status === 500) c.res.body.getReader(); }";
    const gateway = await start(`{ concurrency: { limit: 1 }, use: [${lock}] }`);
    expect([await gateway.status({ "x-do": "error" }), await gateway.status()]).toEqual([500, 200]);
  });

  test("that is refused in a burst never names a rate limit that has room", async () => {
    const gateway = await start({ rateLimit: { limit: 10, window: "1h" }, concurrency: { limit: 1, by: "all" } });
    await gateway.hold();
    const answers = await Promise.all(Array.from({ length: 30 }, () => gateway.call()));
    expect(new Set(answers.map(({ json }) => json.error.code))).toEqual(new Set([FULL[1]]));
  });

  test("of an MCP client's open GET is not the one that its calls need", async () => {
    const gateway = await start({ ...ONE, protocol: "mcp" });
    const { outgoing, answer } = open(gateway.url, "/", {
      method: "GET",
      headers: { ...auth("same"), "x-do": "stream" },
    });
    outgoing.end();
    (await answer).on("error", () => {});
    expect(await gateway.status(auth("same"))).toBe(429);
    expect(await gateway.status(auth("same"), "/", { json: {} })).toBe(200);
  });

  test("of a plan's cannot be avoided by a suffix or a batch", async () => {
    const routes = [{ path: "/trpc/render" }, { path: "/*", concurrency: false }];
    const gateway = await start({ auth: KEYS, protocol: "trpc", plans: { free: ONE }, routes });
    await gateway.admin("PUT", "/accounts/acme", { plan: "free" });
    const { headers } = await gateway.issue();
    await gateway.hold(headers, "/trpc/render");
    expect(await gateway.status(headers, "/trpc/render.json")).toBe(429);
    expect(await gateway.status(headers, "/trpc/ping,render?batch=1")).toBe(400);
  });

  test("is free for the next request even while its release is held up", async () => {
    const gateway = await start(ONE);
    expect(await gateway.status({ "x-fault": "LIMITER.releaseSlot hangs" })).toBe(200);
    expect(await gateway.status()).toBe(200);
  });

  test("is given back when the origin breaks off, and the client sees the break", async () => {
    const gateway = await start(ONE);
    for (const kind of ["stream", "half"]) {
      const { answer, atOrigin } = await gateway.hold({ "x-do": kind });
      const reading = collect(await answer);
      atOrigin.destroy();
      await expect(reading).rejects.toThrow();
      expect(await gateway.status()).toBe(200);
    }
  });

  test("is given back when the client leaves a silent origin, which is hung up on", async () => {
    const gateway = await start(ONE);
    for (const kind of ["silent", "stream", "half"]) {
      const { outgoing, answer, atOrigin } = await gateway.hold({ "x-do": kind });
      if (kind !== "silent") await answer;
      envelopeOf(await gateway.call(), ...FULL);
      outgoing.socket.resetAndDestroy();
      await once(atOrigin, "close");
      await eventually(() => gateway.status()).toBe(200);
    }
  });

  test("is held by a WebSocket for its handshake alone", async () => {
    const server = http.createServer((_, response) => response.end());
    server.on("upgrade", ({ headers }, socket) => {
      const key = `${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
      const accept = `Sec-WebSocket-Accept: ${createHash("sha1").update(key).digest("base64")}`;
      socket.on("error", () => {}).once("data", () => socket.destroy());
      socket.write(
        `HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n${accept}\r\n\r\n`,
      );
    });
    const gateway = await start({ auth: "none", ...ONE }, { origin: await listen(server) });
    const socket = new WebSocket(gateway.url.replace("http", "ws"));
    await once(socket, "open");
    expect([await gateway.status(), socket.readyState]).toEqual([200, WebSocket.OPEN]);
    socket.close();
  });
});

describe("a watched answer", () => {
  test("keeps its length, or has that of the body which middleware put in its place", async () => {
    const gateway = await start(`{
      concurrency: { limit: 1 },
      routes: [
        { path: "/kept", use: [async (c, next) => { await next(); c.header("x-seen", "1"); }] },
        { path: "/replaced", use: [async (c, next) => { await next(); c.res = new Response("a longer one", c.res); }] },
        { path: "/*" },
      ],
    }`);
    const sizeOf = async (...request) => {
      const { headers, bytes } = await gateway.call(...request);
      expect(Number(headers["content-length"])).toBe(bytes.length);
      return bytes.length;
    };
    expect(await sizeOf()).toBe(5);
    expect(await sizeOf({ "x-do": "large" }, "/kept")).toBe(3 * MB);
    expect(await sizeOf({}, "/replaced")).toBe("a longer one".length);
    expect(await sizeOf({ "x-do": "error" })).toBeGreaterThan(0);
  });

  test("holds its slot while a stream that middleware has made goes on", async () => {
    const piped = "new Response(c.res.body.pipeThrough(new TransformStream()), c.res)";
    const gateway = await start(
      `{ concurrency: { limit: 1 }, use: [async (c, next) => { await next(); c.res = ${piped}; }] }`,
    );
    const { answer, atOrigin } = await gateway.hold();
    const reading = collect(await answer);
    envelopeOf(await gateway.call(), ...FULL);
    atOrigin.end(EVENT);
    expect((await reading).text).toBe(EVENT + EVENT);
    expect(await gateway.status()).toBe(200);
  });

  test("flows event by event though the origin compresses it", async () => {
    const gzip = createGzip();
    const origin = (_, response) => {
      gzip.pipe(response.writeHead(200, { ...SSE, "content-encoding": "gzip" }));
      gzip.write(EVENT);
      gzip.flush();
    };
    const gateway = await start(ONE, { origin });
    const { outgoing, answer } = open(gateway.url, "/", {
      headers: { ...auth(randomKey()), "accept-encoding": "gzip" },
    });
    outgoing.end();
    const response = await answer;
    expect(response.headers["content-encoding"]).toBeUndefined();
    await once(response, "readable");
    gzip.end("data: 2\n\n");
    expect((await collect(response)).text).toBe(`${EVENT}data: 2\n\n`);
  });
});

describe("beside the other limits", () => {
  const plans = { team: { monthlyQuota: 100 } };

  async function funded(gateway) {
    const { headers } = await gateway.issue();
    await gateway.admin("PUT", "/accounts/acme", { plan: "team" });
    await gateway.admin("POST", "/accounts/acme/credits", { amount: 10 });
    return headers;
  }

  test.for(["key", "all"])("a refusal by %s uses up no rate limit, quota or credit, warm or cold", async (by) => {
    const rateLimit = [
      { limit: 50, window: "1h", slack: 0.2 },
      { name: "address", limit: 60, window: "1h", by: "ip" },
    ];
    const gateway = await start({ auth: KEYS, plans, cost: 1, rateLimit, concurrency: { limit: 1, by } });
    const key = await funded(gateway);
    const { answer, atOrigin } = await gateway.hold(key);
    for (const more of [{}, {}, {}, { "x-isolate": "2" }]) envelopeOf(await gateway.call({ ...key, ...more }), ...FULL);
    atOrigin.end();
    await collect(await answer);
    expect((await gateway.call(key)).headers.ratelimit).toMatch(/^"hour";r=48;.*"address";r=58;.*"month";r=98;/);
    expect((await gateway.call(key, "/_gateway/usage")).json.credits).toBe(8);
  });

  test("a request that another object's rate limit refuses keeps no slot", async () => {
    const gateway = await start({
      ...ONE,
      routes: [{ path: "/rare", rateLimit: { limit: 1, window: "1h", by: "all" } }, { path: "/*" }],
    });
    expect(await gateway.status({}, "/rare")).toBe(200);
    envelopeOf(await gateway.call({ "x-isolate": "2" }, "/rare"), 429, "rate_limit_exceeded");
    expect(await gateway.status()).toBe(200);
  });

  test("a cold key that is refused before the limits keeps no slot", async () => {
    const gateway = await start({ auth: KEYS, ...ONE, routes: [{ path: "/scoped", scopes: ["a"] }, { path: "/*" }] });
    const { headers } = await gateway.issue();
    envelopeOf(await gateway.call({ ...headers, "x-isolate": "2" }, "/scoped"), 403, "insufficient_scope");
    expect(await gateway.limiterCalls()).toMatchObject({ "LIMITER.take": 1, "LIMITER.releaseSlot": 1 });
    expect(await gateway.status(headers)).toBe(200);
  });

  test("a slot by key is taken in the rate limit's call, warm or cold, and a route without one makes no other", async () => {
    const gateway = await start({
      auth: KEYS,
      plans,
      ...ONE,
      routes: [{ path: "/free", concurrency: false }, { path: "/*" }],
    });
    const key = { ...(await funded(gateway)), "x-isolate": "2" };
    const before = await gateway.limiterCalls();
    for (const path of ["/", "/", "/free"]) expect(await gateway.status(key, path)).toBe(200);
    expect(await gateway.limiterCalls()).toEqual({ ...before, "LIMITER.take": 3, "LIMITER.releaseSlot": 2 });
  });

  test("an observed limit refuses nothing, and logs what it would have", async () => {
    const gateway = await start({ ...ONE, observe: ["rateLimit"] });
    await gateway.hold();
    expect(await gateway.status()).toBe(200);
    await eventually(() => gateway.logs("would_refuse")).toMatchObject([
      { guard: "rateLimit", code: "concurrency_limit_exceeded", limit: "concurrency", limit_size: 1, limit_by: "key" },
    ]);
  });

  test("a store that fails allows, even beside a rate limit elsewhere that would deny", async () => {
    const rateLimit = { limit: 9, window: "1m", store: "kv", onFailure: "deny" };
    const gateway = await start({ ...ONE, rateLimit });
    await gateway.hold();
    expect(await gateway.status({ "x-fault": "LIMITER" })).toBe(200);
    await eventually(() => gateway.logs("limiter_unreachable")[0]).toMatchObject({ on_failure: "allow" });
  });

  test("a slot whose reply was lost is given back", async () => {
    const gateway = await start(ONE);
    expect(await gateway.status({ "x-fault": "LIMITER.take loses its reply" })).toBe(200);
    expect(await gateway.limiterCalls()).toEqual({ "LIMITER.take": 1, "LIMITER.releaseSlot": 1 });
    expect(await gateway.status()).toBe(200);
  });

  test("an object of the release before allows, and is asked for nothing that it lacks", async () => {
    const limiter = `class extends gateway.Limiter {
      take({ concurrency, slotId, endedSlots, ...known }) { return super.take(known); }
    }`;
    const gateway = await start(ONE, { limiter });
    await gateway.hold();
    expect(await gateway.status()).toBe(200);
    expect(await gateway.limiterCalls()).toEqual({ "LIMITER.take": 2 });
  });
});

describe("which slots a request takes", () => {
  test("routes share the default's, and one with its own limit has its own", async () => {
    const routes = [{ path: "/own", ...ONE }, { path: "/free", concurrency: false }, { path: "/a" }, { path: "/*" }];
    const gateway = await start({ ...ONE, routes });
    await gateway.hold({}, "/a");
    envelopeOf(await gateway.call({}, "/b"), ...FULL);
    await gateway.hold({}, "/own");
    envelopeOf(await gateway.call({}, "/own"), ...FULL);
    expect([await gateway.status({}, "/free"), await gateway.status({}, "/_gateway/health")]).toEqual([200, 200]);
  });

  test("a plan's limit replaces the top level's, and not a route's own", async () => {
    const plans = { team: { concurrency: { limit: 2, by: "account" } }, open: { concurrency: false } };
    const gateway = await start({ auth: KEYS, ...ONE, plans, routes: [{ path: "/own", ...ONE }, { path: "/*" }] });
    const [first, second, other] = [
      await gateway.issue(),
      await gateway.issue(),
      await gateway.issue({ account: "b" }),
    ];
    await gateway.admin("PUT", "/accounts/acme", { plan: "team" });
    await gateway.admin("PUT", "/accounts/b", { plan: "open" });
    for (const { headers } of [first, first, other, other]) await gateway.hold(headers);
    envelopeOf(await gateway.call(second.headers), ...FULL);
    expect(await gateway.status(second.headers, "/_gateway/usage")).toBe(200);
    await gateway.hold(other.headers, "/own");
    envelopeOf(await gateway.call(other.headers, "/own"), ...FULL);
  });

  test("a request with no caller takes its address's", async () => {
    const gateway = await start({ auth: "none", ...ONE });
    await gateway.hold({ "cf-connecting-ip": "203.0.113.1" });
    envelopeOf(await gateway.call({ "cf-connecting-ip": "203.0.113.1" }), ...FULL);
    expect(await gateway.status({ "cf-connecting-ip": "203.0.113.2" })).toBe(200);
  });

  test("neither another spelling nor a tRPC batch leads round a route's own", async () => {
    const trpc = [
      { path: "/trpc/render", protocol: "trpc", ...ONE },
      { path: "/trpc/*", protocol: "trpc", ...ONE },
    ];
    const gateway = await start({ routes: [{ path: "/v1/chat", ...ONE }, ...trpc, { path: "/*" }] });
    await gateway.hold({}, "/v1/chat");
    for (const path of ["/V1/chat/", "/v1/chat.json"]) envelopeOf(await gateway.call({}, path), ...FULL);
    for (const path of ["/v1%2Fchat", "/trpc/ping,render?batch=1"])
      envelopeOf(await gateway.call({ prefer: "error-envelope" }, path), 400, "ambiguous_request");
  });
});

test("the contract has the refusal only where it can be given", async () => {
  const routes = [
    { path: "/own", auth: "none", ...ONE },
    { path: "/planned" },
    { path: "/public", auth: "none" },
    { path: "/off", concurrency: false },
    { path: "/observed", ...ONE, observe: ["rateLimit"] },
  ];
  const gateway = await start({ auth: KEYS, plans: { team: ONE }, routes });
  const query = new URLSearchParams(routes.map(({ path }) => ["operation", `GET ${path}`]));
  const { operations } = (await gateway.admin("GET", `/contract?${query}`)).json;
  expect(operations.map(({ codes }) => codes.includes(FULL[1]))).toEqual([true, true, false, false, false]);
});
