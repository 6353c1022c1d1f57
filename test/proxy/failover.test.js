import { once } from "node:events";
import http from "node:http";
import { expect, test } from "vitest";
import { Breaker } from "../../src/proxy/breaker.ts";
import { KEYS, startGateway } from "../support/gateway.js";
import { answerJson, envelopeOf, eventually, listen, open, sleep, tally } from "../support/http.js";

/** An origin that gives the listed answers in turn, and then 200. A status may be "reset" or "silent". */
function scripted() {
  const answers = [];
  const origin = (_, response) => {
    const [status, headers] = [answers.shift() ?? 200].flat();
    if (status === "reset") response.destroy();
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

test.each([
  ["a write after 503", 503, { method: "POST" }, 1],
  ["a write after a broken connection", "reset", { method: "DELETE" }, 1],
  ["a write after 522", 522, { chunks: ["held"] }, 1],
  ["a streamed write after 521", 521, { body: "streamed" }, 1],
  ["a write that poses as a read", 503, { headers: { "x-http-method-override": "DELETE" } }, 1],
  ["a read after 500", 500, {}, 1],
  ["a read after 504", 504, {}, 1],
  ["a read whose Retry-After does not fit", [503, { "retry-after": "60" }], {}, 1],
  ["a read whose Retry-After fits", [503, { "retry-after": "1" }], {}, 2],
  ["a held write after 521", 521, { chunks: ["held"] }, 2],
  ["an empty write after 523", 523, { method: "POST" }, 2],
])("%s is sent again only where that is safe and in time", async (_, answer, init, times) => {
  const { answers, origin } = scripted();
  const gateway = await startGateway({ auth: "none", retry: { attempts: 2 } }, { origin });
  answers.push(answer);
  expect((await gateway.send("/", init)).status === 200).toBe(times === 2);
  expect(gateway.received.map(({ body }) => `${body}`)).toEqual(Array(times).fill(init.body ?? init.chunks?.[0] ?? ""));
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
  for (const answer of [503, 502, 500, 503, 503, 404, "reset", "silent", 521]) {
    answers.push(answer);
    // With a body, since the runtime itself resends an empty GET when a kept connection drops.
    await gateway.send(answer === "silent" ? "/silent" : "/", { ...key, json: {} });
  }
  const spared = await write();
  expect([envelopeOf(spared, 503, "service_unavailable").details.retry_after > 0, gateway.received.length]).toEqual([
    true,
    9,
  ]);
  answers.push(503);
  await eventually(async () => (await write()).status).toBe(200);
  expect(gateway.received.length).toBe(11);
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

test("an open breaker lets one probe through at a time, and takes no news from older calls", () => {
  const breaker = new Breaker({ failures: 1, pause: 100 });
  expect([breaker.record("closed", true, 0), breaker.record("closed", false, 1), breaker.admit(40, 500)]).toEqual([
    "opened",
    undefined,
    60,
  ]);
  expect([breaker.admit(100, 500), breaker.admit(599, 500), breaker.admit(600, 500)]).toEqual(["probe", 0, "probe"]);
  expect([breaker.record("probe", false, 601), breaker.admit(601, 500)]).toEqual(["closed", "closed"]);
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
