import { once } from "node:events";
import http from "node:http";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, envelopeOf, eventually, listen, open, sleep, tally } from "../../support/http.js";

/** An origin that gives the listed answers in turn, and then 200. A status may be "reset" or "silent". */
function scripted() {
  const answers = [];
  const origin = (_, response) => {
    const [status, headers, text] = [answers.shift() ?? 200].flat();
    if (status === "reset") response.destroy();
    else if (text !== undefined) response.writeHead(status, headers).end(text);
    else if (status !== "silent") answerJson(response, status, {}, headers);
  };
  return { answers, origin };
}

const withBreaker = (failures, pause, more = "") =>
  `{ origin: { url: env.ORIGIN_URL, breaker: { failures: ${failures}, pause: "${pause}" } }, ${more} }`;

test("a read is tried again under one id, one admission and one charge", async () => {
  const { answers, origin } = scripted();
  const gateway = await startGateway({ auth: KEYS, cost: 1, retry: { attempts: 3 } }, { origin });
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 5 });
  answers.push("reset", 503, 522);
  const { status, headers } = await gateway.send("/", key);
  expect([status, headers["x-ratelimit-remaining"], (await gateway.send("/_gateway/usage", key)).json.credits]).toEqual(
    [200, "599", 4],
  );
  expect(gateway.received.map((request) => request.headers["x-request-id"])).toEqual(
    Array(4).fill(headers["x-request-id"]),
  );
});

test("a request is sent again only where that is safe and in time", async () => {
  const byCloudflare = (status) => [status, { "retry-after": "120" }, `error code: ${status}`];
  const cases = [
    ["a write after 503", 503, { method: "POST" }, 1],
    ["a write after a broken connection", "reset", { method: "DELETE", body: "x" }, 1],
    ["a write after 522", byCloudflare(522), { chunks: ["held"] }, 1],
    ["a write over 64 KB after 521", byCloudflare(521), { body: "x".repeat(65_537) }, 1],
    ["a write of 64 KB after 521", byCloudflare(521), { body: "x".repeat(65_536) }, 2],
    ["a chunked write after 521", byCloudflare(521), { chunks: ["held"] }, 2],
    ["the same, while size is observed", byCloudflare(521), { chunks: ["held"] }, 2, "observe: true"],
    ["an empty write after 523", byCloudflare(523), { method: "POST" }, 2],
    ["a write after the origin's own 521", 521, { body: "x" }, 1],
    ["a write after a bare 521", [521, {}, ""], { body: "x" }, 1],
    ["a write after 521 through a service binding", byCloudflare(521), { body: "x" }, 1, "", "service: globalThis"],
    ["a write that poses as a read", 503, { headers: { "x-http-method-override": "DELETE" } }, 1],
    ["a read after 500", 500, {}, 1],
    ["a read after 504", 504, {}, 1],
    ["a read after 504, with retry.timeout", 504, {}, 2, 'retry: { attempts: 1, timeout: "9s" }'],
    ["a read that hangs, with retry.timeout", "silent", {}, 2, 'retry: { attempts: 1, timeout: "100ms" }'],
    ["a read whose Retry-After does not fit", [503, { "retry-after": "60" }], {}, 1],
    ["a read whose Retry-After fits", [503, { "retry-after": "1" }], {}, 2],
    ["a read that the origin says not to repeat", [503, { "x-should-retry": "false" }], {}, 1],
    ["a read with Cloudflare's Retry-After", byCloudflare(502), {}, 2],
  ];
  // An origin for each, so that none uses up another's budget of retries.
  const routes = cases.map(
    ([, , , , policy, more = ""], index) =>
      `{ path: "/${index}", origin: { url: env.ORIGIN_URL + "/${index}", ${more} }, ${policy ?? ""} }`,
  );
  const { answers, origin } = scripted();
  const gateway = await startGateway(`{ auth: "none", retry: { attempts: 2 }, routes: [${routes}] }`, { origin });
  for (const [index, [title, answer, init, times]] of cases.entries()) {
    answers.push(answer);
    const { status, headers } = await gateway.send(`/${index}`, init);
    expect([status === 200, headers["retry-after"] === "120"], title).toEqual([times === 2, false]);
    const bodies = gateway.received.splice(0).map(({ body }) => `${body}`);
    expect(bodies, title).toEqual(Array(times).fill(init.body ?? init.chunks?.[0] ?? ""));
  }
});

test.each([false, true])(
  "retries add at most a fifth to the load of an origin that is down (fallback: %s)",
  async (hasFallback) => {
    const gateway = await startGateway(
      `{ auth: "none", retry: { attempts: 3 }, origin: { url: env.ORIGIN_URL, ${hasFallback ? 'fallback: env.ORIGIN_URL + "/b"' : ""} } }`,
      { origin: (_, response) => answerJson(response, 503, {}) },
    );
    for (let round = 0; round < 10; round++) expect(await tally(10, () => gateway.send("/"))).toEqual({ 503: 10 });
    expect(gateway.received.length).toBeGreaterThan(103);
    expect(gateway.received.length).toBeLessThanOrEqual(130);
  },
);

test("the breaker opens on failures in a row alone, costs nothing while open, and logs each change once", async () => {
  const { answers, origin } = scripted();
  const more = `auth: ${JSON.stringify(KEYS)}, cost: 1, idempotency: "optional", routes: [{ path: "/silent", timeout: "200ms" }, { path: "/*" }]`;
  const gateway = await startGateway(withBreaker(3, "3s", more), { origin });
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 1 });
  const write = () => gateway.send("/", { json: {}, headers: { ...key.headers, "idempotency-key": "k" } });
  for (const answer of [503, 502, 500, 503, 503, 404, "reset", "silent", 521, 502]) {
    answers.push(answer);
    // With a body, since the runtime itself resends an empty GET when a kept connection drops.
    await gateway.send(answer === "silent" ? "/silent" : "/", { ...key, json: {} });
  }
  const spared = await write();
  expect([envelopeOf(spared, 503, "service_unavailable").details.retry_after > 0, gateway.received.length]).toEqual([
    true,
    10,
  ]);
  answers.push(503);
  await eventually(async () => (await write()).status).toBe(200);
  expect(gateway.received.length).toBe(12);
  await eventually(() => ["opened", "closed"].map((change) => gateway.logs(`breaker_${change}`).length)).toEqual([
    1, 1,
  ]);
});

test("a client that stalls or breaks off its upload cannot open the breaker", async () => {
  const gateway = await startGateway(withBreaker(1, "1h", `auth: "none", timeout: "1s"`));
  const [stalled, broken] = [1, 2].map(() => open(gateway.url, "/", { headers: { "content-length": 9 } }));
  for (const { outgoing } of [stalled, broken]) outgoing.write("x");
  await eventually(() => gateway.received.length).toBe(2);
  broken.answer.catch(() => {});
  broken.outgoing.destroy();
  expect([(await stalled.answer).statusCode, (await gateway.send("/")).status]).toEqual([504, 200]);
});

test("an origin that hangs up on stalled uploads, or is slow on one route, is not spared on the others", async () => {
  const server = http.createServer((request, response) => {
    if (request.url === "/upload") request.once("data", () => setTimeout(() => response.destroy(), 200));
    else if (request.url !== "/slow") answerJson(response, Number(request.url.slice(1)), {});
  });
  const gateway = await startGateway(
    `{ origin: { url: env.ORIGIN_URL, breaker: { failures: 2, pause: "1h", statuses: [500] } }, auth: "none",
       routes: [{ path: "/slow", timeout: "100ms" }, { path: "/*" }] }`,
    { origin: await listen(server) },
  );
  const stall = async () => {
    const { outgoing, answer } = open(gateway.url, "/upload", { headers: { "content-length": 9 } });
    outgoing.write("x");
    return { status: (await answer).statusCode };
  };
  expect(await tally(3, stall)).toEqual({ 502: 3 });
  const statuses = [];
  for (const path of ["/slow", "/slow", "/slow", "/200", "/500", "/500", "/200"])
    statuses.push((await gateway.send(path)).status);
  expect(statuses).toEqual([504, 504, 503, 200, 500, 500, 503]);
});

test.each([
  ["with", 'breaker: { failures: 3, pause: "300ms" }'],
  ["without", ""],
])("%s a breaker, no read fails while the origin is stopped and started under load", async (_, breaker) => {
  const serve = (name) =>
    http.createServer(({ url, headers }, response) =>
      answerJson(
        response,
        200,
        { name, url, secret: headers["x-secret"], self: `http://${headers.host}${url}` },
        { location: `http://${headers.host}${url}` },
      ),
    );
  const primary = serve("primary");
  const [origin, fallback] = [await listen(primary), await listen(serve("fallback"))];
  const gateway = await startGateway(
    `{ auth: "none", rateLimit: false, retry: { attempts: 1 },
       origin: { url: env.ORIGIN_URL, fallback: "${fallback}/spare", stripPrefix: "/v1", headers: { "x-secret": "s" }, rewriteUrls: true, ${breaker} } }`,
    { origin },
  );
  const [responses, here] = [[], `${gateway.url}/v1/a`];
  let running = true;
  const load = tally(16, async () => {
    for (let sent = 0; running && sent < 5000; sent++) responses.push(await sleep(5).then(() => gateway.send("/v1/a")));
    return {};
  });
  const servedBy = async (name) => {
    const from = responses.length;
    await eventually(() => responses.slice(from).filter(({ json }) => json.name === name).length).toBeGreaterThan(60);
  };
  for (let restart = 0; restart < 2; restart++) {
    await servedBy("primary");
    primary.close().closeAllConnections();
    await servedBy("fallback");
    await once(primary.listen(new URL(origin).port, "127.0.0.1"), "listening");
  }
  running = false;
  await load;
  expect(
    new Set(
      responses.map(
        ({ status, json, headers }) => `${status} ${json.url} ${json.secret} ${json.self} ${headers.location}`,
      ),
    ),
  ).toEqual(new Set([`200 /a s ${here} ${here}`, `200 /spare/a s ${here} ${here}`]));
});
