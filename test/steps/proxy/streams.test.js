import { once } from "node:events";
import http from "node:http";
import zlib from "node:zlib";
import { expect, test } from "vitest";
import { cli } from "../../support/command.js";
import { ADMIN_TOKEN, JOURNAL, KEYS, startGateway } from "../../support/gateway.js";
import { eventually, listen, MB, open, sleep } from "../../support/http.js";
import { CRASH, follow, SSE, scripted, sse } from "../../support/streams.js";

const OPEN = { auth: "none", rewriteStreams: true };
const HELLO = sse({ text: "Hello" });
const FAILED = sse({ error: { message: CRASH } });
const usage = (total_tokens) => ({ usage: { total_tokens } });
const BY_TOKENS = "cost: { max: 40, read: ({ json }) => json?.usage?.total_tokens }";
const ON_FINISH = 'onFinish: (event) => console.log(JSON.stringify({ event: "finish", ...event }))';

async function startPaid(policies, options) {
  const config = `{ auth: ${JSON.stringify(KEYS)}, rewriteStreams: true, ${ON_FINISH}, ${policies} }`;
  const gateway = await startGateway(config, { origin: scripted, ...options });
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 1000 });
  const start = (script, headers, path = "/") => follow(gateway.url, path, script, { ...key.headers, ...headers });
  const eventOf = async ({ id }) => {
    const find = () => gateway.logs("finish").find(({ request_id }) => request_id === id);
    await eventually(find).toBeDefined();
    return find();
  };
  const spent = async () => 1000 - (await gateway.send("/_gateway/usage", key)).json.credits;
  /** Runs a stream to its end, and gives what it cost. Its event must say the same. */
  const costOf = async (...args) => {
    const before = await spent();
    const stream = await start(...args);
    await stream.ended;
    const { credits = 0 } = await eventOf(stream);
    expect((await spent()) - before).toBe(credits);
    return credits;
  };
  return { gateway, start, eventOf, spent, costOf };
}

test("a route that asks for nothing passes a stream's errors as they are", async () => {
  const gateway = await startGateway({ auth: "none" }, { origin: scripted });
  const stream = await follow(gateway.url, "/", { chunks: [FAILED, "data: hal"], ending: "none" });
  await eventually(stream.text).toBe(`${FAILED}data: hal`);
  stream.leave();
});

test("an error event is cleaned at once, and explain tells of it and of the true cost", async () => {
  const { gateway, start, eventOf } = await startPaid(BY_TOKENS, { runtime: JOURNAL });
  const echo = sse({ error: { message: `Bad login hunter2-hunter2: ${CRASH}` } });
  const script = { chunks: [sse(usage(6)), echo], ending: "none", password: "hunter2-hunter2" };
  const stream = await start(script, { "transfer-encoding": "chunked" });
  await eventually(stream.text).toContain(`"request_id":"${stream.id}"}}\n\n`);
  expect([stream.text().includes("/srv"), gateway.logs("request_failed")]).toEqual([false, []]);
  gateway.received[0].response.end();
  const event = await eventOf(stream);
  expect(event).toMatchObject({ status: 200, credits: 6, total_ms: expect.any(Number) });
  expect(gateway.logs("request_failed")).toMatchObject([
    { credits: 6, total_ms: event.total_ms, origin_said: expect.stringMatching(/login \[redacted\].*pay\.js/) },
  ]);
  await eventually(async () => (await gateway.admin("GET", `/requests/${stream.id}`)).json.code).toBe("stream_error");
  const { stdout } = await cli(["explain", stream.id, "--url", gateway.url], { env: { ADMIN_TOKEN } });
  expect(stdout).toMatch(/got 200, and then an error in the stream.*stream ended after.*charged 6 credits/s);
});

test("a stack whose lines are in no field of its event goes with the error", async () => {
  const gateway = await startGateway(OPEN, { origin: scripted });
  const stack = `Failed\n  ${CRASH}\n\nCaused by\n  ${CRASH}\n\n`;
  const chunks = [`event: error\ndata: ${stack}`, HELLO, `error: {"message":"${CRASH}"}\n\n`, `{"error":"${CRASH}"}`];
  const stream = await follow(gateway.url, "/", { chunks });
  await stream.ended;
  const words = "Something went wrong on our side.";
  expect(stream.text()).toBe(
    `event: error\ndata: Failed\n\n${HELLO}error: {"message":"${words}"}\n\n{"error":"${words}"}`,
  );
});

test("a stream that breaks loses its half event, and only a plain event stream is told why", async () => {
  const gateway = await startGateway(
    { ...OPEN, routes: [{ path: "/rpc", protocol: "jsonrpc" }, { path: "/*" }] },
    { origin: scripted },
  );
  const broken = async (path, script) => {
    const stream = await follow(gateway.url, path, { ...script, ending: "destroy" });
    expect(await stream.ended).toBe(false);
    return stream.text().replace(stream.id, "ID");
  };
  const chunks = [HELLO, 'data: {"te'];
  const error = {
    type: "api_error",
    code: "answer_broken",
    message: "The answer broke off before its end.",
    doc_url: `${gateway.url}/_gateway/errors#answer_broken`,
    request_id: "ID",
  };
  expect(await broken("/", { chunks })).toBe(HELLO + sse({ type: "error", error }, "error"));
  expect(await broken("/rpc", { chunks })).toBe(HELLO);
  expect(await broken("/", { chunks: ["1\n", "[2"], type: "application/x-ndjson" })).toBe("1\n");
  await eventually(() => gateway.logs("request_failed").map(({ code }) => code)).toEqual(
    Array(3).fill("answer_broken"),
  );
});

test.each([
  ["gzip", zlib.createGzip],
  ["br", zlib.createBrotliCompress],
  ["deflate", zlib.createDeflate],
])("a stream in %s is examined, and still flows", async (coding, create) => {
  const compressor = create();
  const origin = (_, response) => {
    compressor.pipe(response.writeHead(200, { "content-type": SSE, "content-encoding": coding }));
    compressor.write(HELLO);
    compressor.flush();
  };
  const gateway = await startGateway(OPEN, { origin });
  const stream = await follow(gateway.url, "/", {}, { "accept-encoding": `zstd, ${coding}` });
  await eventually(stream.text).toBe(HELLO);
  compressor.end(FAILED);
  expect(await stream.ended).toBe(true);
  expect(stream.text()).toMatch(/"message":"Something went wrong on our side.","request_id"/);
  expect(gateway.received[0].headers["accept-encoding"]).toBe(coding);
});

test.each([
  ["identity", undefined],
  ["gzip", zlib.createGzip],
  ["deflate", zlib.createDeflate],
])("a client that reads nothing stops an origin that sends %s, and one that leaves ends it", async (coding, create) => {
  const megabyte = Buffer.alloc(MB, sse("x".repeat(1016)));
  let written = 0;
  const origin = async (request, response) => {
    request.response = response.writeHead(200, { "content-type": SSE, "content-encoding": coding });
    const target = create?.({ level: 0 }) ?? response;
    if (create) target.pipe(response);
    for (; written < 200; written++) if (!target.write(megabyte)) await once(target, "drain");
  };
  const gateway = await startGateway(OPEN, { origin });
  const { outgoing, answer } = open(gateway.url, "/", { method: "GET" });
  outgoing.end();
  (await answer).on("error", () => {});
  for (let before = -1; written !== before; await sleep(300)) before = written;
  expect(written).toBeLessThan(50);
  outgoing.socket.resetAndDestroy();
  await eventually(() => gateway.received[0].response.closed).toBe(true);
});

test("a plain cost is charged for a result, before that leaves, and never for errors alone", async () => {
  const { start, spent, costOf, gateway } = await startPaid("cost: 5");
  const costs = [];
  for (const script of [
    { chunks: [": ping\n\n", FAILED, sse("[DONE]")] },
    { chunks: [": ping\n\n"], ending: "destroy" },
    { chunks: [HELLO, FAILED] },
    { chunks: [HELLO], ending: "destroy" },
    { chunks: [] },
  ])
    costs.push(await costOf(script));
  expect(costs).toEqual([0, 0, 5, 5, 5]);
  const stream = await start({ chunks: [HELLO], ending: "none" });
  await eventually(stream.text).toBe(HELLO);
  expect(await (await gateway.object("LIMITER", "account:acme")).stored()).not.toContain("hold:");
  stream.leave();
  expect(await spent()).toBe(20);
});

test("a cost that is read is the last number, or else depends on how the answer ends", async () => {
  const { costOf, gateway } = await startPaid(BY_TOKENS);
  const json = { type: "application/json" };
  const cases = [
    [7, { chunks: [sse(usage(30)), sse(usage(6.2)), sse("[DONE]")] }],
    [3, { chunks: [sse(usage(0.1 * 30))] }],
    [40, { chunks: [sse(usage(41))] }],
    [0, { chunks: [sse(usage(-1))] }],
    [4, { chunks: [sse(usage(4)), HELLO], ending: "destroy" }],
    [4, { chunks: [sse(usage(4)), sse({ ...usage(9), error: "No" })] }],
    [0, { chunks: [HELLO], ending: "destroy" }],
    [0, { chunks: [HELLO, FAILED, sse("[DONE]")] }],
    [3, { chunks: [JSON.stringify(usage(3))], ...json }],
    [0, { chunks: ['{"usage":'], ending: "destroy", ...json }],
    [0, { chunks: ["sound"], ending: "destroy", type: "audio/mpeg" }],
    [40, { chunks: [FAILED, HELLO] }],
    [40, { chunks: ["{}"], ...json }],
    [40, { chunks: ["sound"], type: "audio/mpeg", headers: { "content-length": 5 } }],
  ];
  for (const [cost, script] of cases) expect(await costOf(script), JSON.stringify(script)).toBe(cost);
  expect(gateway.logs("cost_unreported")).toHaveLength(3);
});

test("a read that throws or returns nonsense breaks no stream, and is logged once", async () => {
  const read = "({ json, cost }) => (json.throws ? json.a.b : json.later ? Promise.resolve(cost + 1) : json.says)";
  const { start, costOf, gateway } = await startPaid(`cost: { max: 40, read: ${read} }`);
  const chunks = [{ says: 2 }, { throws: true }, { says: "9" }, { later: true }, { says: {} }].map((one) => sse(one));
  expect(await costOf({ chunks })).toBe(3);
  expect(gateway.logs("cost_read_failed")).toHaveLength(1);
  const stream = await start({ chunks });
  expect([await stream.ended, stream.text()]).toEqual([true, chunks.join("")]);
});

test("a stream that its client has left is read on for its cost", async () => {
  const { gateway, start, eventOf, spent } = await startPaid(BY_TOKENS);
  const stream = await start({ chunks: [HELLO], ending: "none" });
  await eventually(stream.text).toBe(HELLO);
  stream.leave();
  expect([await stream.ended, await spent()]).toEqual([false, 40]);
  gateway.received[0].response.end(HELLO.repeat(5000) + sse(usage(9)));
  expect([(await eventOf(stream)).credits, await spent()]).toEqual([9, 9]);
});

test("a replayed stream has its own request id, and is never charged again", async () => {
  const { gateway, start, costOf, spent } = await startPaid(`idempotency: "optional", ${BY_TOKENS}`);
  for (const [key, chunks, cost] of [
    ["paid", [sse(usage(7)), FAILED], 7],
    ["free", [FAILED], 0],
  ]) {
    const headers = { "idempotency-key": key };
    expect(await costOf({ chunks }, headers)).toBe(cost);
    await eventually(async () => {
      const replay = await start({ chunks }, headers);
      await replay.ended;
      return [
        replay.response.headers["idempotent-replay"],
        replay.text().includes(replay.id),
        replay.text().includes("/srv"),
      ];
    }).toEqual(["true", true, false]);
  }
  expect([await spent(), gateway.received.length]).toEqual([7, 2]);
});

test.each(["", "await c.res.body.getReader().read();"])(
  "a stream that middleware replaces still ends: %j",
  async (peek) => {
    const replace = `async (c, next) => { await next(); ${peek} c.res = undefined; c.res = new Response("mine"); }`;
    const { costOf } = await startPaid(`use: [${replace}], ${BY_TOKENS}`);
    expect(await costOf({ chunks: [HELLO, HELLO, sse(usage(8))] })).toBe(8);
  },
);

test("a partial GraphQL answer costs the same in a stream as in JSON", async () => {
  const { costOf } = await startPaid(`protocol: "graphql", ${BY_TOKENS}`);
  const partial = { data: { a: 1 }, errors: [{ message: "No" }], ...usage(6) };
  expect(await costOf({ chunks: [JSON.stringify(partial)], type: "application/json" })).toBe(6);
  expect(await costOf({ chunks: [sse(partial)] })).toBe(6);
});

test("a client that breaks off its own upload pays as one that has left", async () => {
  const server = http.createServer((_, response) => response.writeHead(200, { "content-type": SSE }).write(HELLO));
  const { gateway, eventOf } = await startPaid(BY_TOKENS, { origin: await listen(server) });
  const { outgoing, answer } = open(gateway.url, "/", {
    headers: { ...(await gateway.issue()).headers, "content-length": 9 },
  });
  outgoing.write("{}");
  const response = await answer;
  await once(
    response.on("error", () => {}),
    "data",
  );
  outgoing.socket.resetAndDestroy();
  const event = await eventOf({ id: response.headers["x-request-id"] });
  expect([event.credits, event.code]).toEqual([40, undefined]);
});

test("a redirect that asks for the request again costs nothing under cost.read", async () => {
  const origin = (_, response) => response.writeHead(307, { location: "/a/" }).end();
  expect(await (await startPaid(BY_TOKENS, { origin })).costOf({})).toBe(0);
});

test("a range of a compressed answer passes as it is under cost.read", async () => {
  const part = zlib.gzipSync("x".repeat(100)).subarray(0, 12);
  const headers = { "content-encoding": "gzip", "content-range": "bytes 0-11/24" };
  const { gateway } = await startPaid(BY_TOKENS, {
    origin: (_, response) => response.writeHead(206, headers).end(part),
  });
  const sent = { ...(await gateway.issue()).headers, "accept-encoding": "gzip" };
  expect((await gateway.send("/", { headers: sent })).bytes).toEqual(part);
});
