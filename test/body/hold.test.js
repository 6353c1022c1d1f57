import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { expect, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import { collect, envelopeOf, eventually, listen, MB, open, sleep, tally } from "../support/http.js";

test("the cap holds to the byte, declared or chunked, and a chunked body arrives with a length", async () => {
  const gateway = await startGateway({ auth: "none", maxBody: "1KB" });
  for (const init of [{ body: Buffer.alloc(1025) }, { chunks: [Buffer.alloc(1024), "!"] }]) {
    expect(envelopeOf(await gateway.send("/", init), 413, "request_too_large").details).toEqual({ max_bytes: 1024 });
  }
  expect(gateway.received).toEqual([]);
  for (const init of [{ body: Buffer.alloc(1024) }, { chunks: [Buffer.alloc(1023), "!"] }])
    await gateway.send("/", init);
  expect(gateway.received.map(({ headers, body }) => [headers["content-length"], body.length])).toEqual(
    Array(2).fill(["1024", 1024]),
  );
});

test.each([
  [413, "request_too_large", "/open", { "content-length": 16 * MB }],
  [413, "request_too_large", "/open", { "transfer-encoding": "chunked" }],
  [401, "missing_authorization", "/closed", { "content-length": 16 * MB }],
])("a %i reaches a client that is still sending (%s %s %j)", async (status, code, path, headers) => {
  const gateway = await startGateway({ routes: [{ path: "/open", auth: "none" }, { path: "/closed" }] });
  const { outgoing, answer } = open(gateway.url, path, { headers });
  await once(outgoing.end(Buffer.alloc(16 * MB)), "finish");
  envelopeOf(await collect(await answer), status, code);
});

test("a refusal does not wait for ever on a client that has stalled", async () => {
  const gateway = await startGateway({});
  const { outgoing, answer } = open(gateway.url, "/", { headers: { "content-length": 100 } });
  outgoing.write("x");
  envelopeOf(await collect(await answer), 401, "missing_authorization");
});

test("a GET with a body gets a 400 that says so, and an empty one passes", async () => {
  const gateway = await startGateway({ auth: "none" });
  expect(envelopeOf(await gateway.send("/", { method: "GET", body: "x" }), 400, "bad_request").message).toMatch(
    /GET request with a body/,
  );
  expect((await gateway.send("/", { method: "GET", body: "" })).status).toBe(200);
});

test("of 50 concurrent 10 MB uploads that must be held, two are at a time and the rest wait or get a 503", async () => {
  const waiting = [];
  const gateway = await startGateway(
    { auth: "none", maxBody: "10MB", timeout: "80s" },
    { origin: (_, response) => waiting.push(response) },
  );
  const chunk = Buffer.alloc(10 * MB);
  const answers = [];
  const all = tally(50, async () => {
    // A refusal discards for two seconds at most, after which a client this slow may lose the connection.
    const response = await gateway
      .send("/", { chunks: [chunk] })
      .catch(() => ({ status: 503, headers: { "retry-after": "2" } }));
    answers.push(response);
    return response;
  });
  await eventually(() => answers.length, 60_000).toBe(48);
  expect(gateway.received.map(({ body }) => body.length)).toEqual([10 * MB, 10 * MB]);
  for (const response of waiting) response.end();
  expect(await all).toEqual({ 200: 2, 503: 48 });
  expect(gateway.logs("request_failed").map(({ code }) => code)).toEqual(Array(48).fill("service_unavailable"));
  expect(answers.find(({ json }) => json?.error).headers["retry-after"]).toBe("2");
});

test("uploads whose clients leave give their room back", async () => {
  const gateway = await startGateway({ auth: "none", maxBody: "20MB" });
  for (let round = 0; round < 3; round++) {
    const { outgoing, answer } = open(gateway.url, "/");
    answer.catch(() => {});
    outgoing.write(Buffer.alloc(MB));
    await sleep(200);
    outgoing.socket.resetAndDestroy();
  }
  expect((await gateway.send("/", { chunks: [Buffer.alloc(MB)] })).status).toBe(200);
  expect(gateway.received.length).toBe(1);
});

test("while size is observed, another caller's open upload takes no write's protection away", async () => {
  const gateway = await startGateway({ observe: true, idempotency: "optional" });
  const headers = (key) => ({ authorization: `Bearer ${key}`, "idempotency-key": key });
  const stalled = open(gateway.url, "/other", { headers: headers("other") });
  stalled.answer.catch(() => {});
  await new Promise((resolve) => stalled.outgoing.write(Buffer.alloc(6 * MB), resolve));
  const pay = async () =>
    (await gateway.send("/pay", { headers: headers("pay"), chunks: [Buffer.alloc(6 * MB)] })).status;
  expect([await pay(), await pay(), gateway.received.length]).toEqual([200, 200, 1]);
  stalled.outgoing.destroy();
});

test("a body of unknown length streams past the bound on held ones, and one past maxBody reaches the origin broken", async () => {
  const endings = [];
  const server = http.createServer((incoming, response) => {
    const hash = createHash("sha256");
    incoming.on("data", (chunk) => hash.update(chunk)).on("end", () => response.end(hash.digest("hex")));
    incoming.on("error", () => {}).on("close", () => endings.push(incoming.complete));
  });
  const gateway = await startGateway({ auth: "none", maxBody: "30MB" }, { origin: await listen(server) });
  const body = randomBytes(30 * MB);
  expect((await gateway.send("/", { chunks: [body] })).text).toBe(createHash("sha256").update(body).digest("hex"));
  expect(envelopeOf(await gateway.send("/", { chunks: [body, "!"] }), 413, "request_too_large").details.max_bytes).toBe(
    30 * MB,
  );
  await eventually(() => endings).toEqual([true, false]);
});
