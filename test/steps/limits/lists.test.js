import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually, tally } from "../../support/http.js";

const hourly = (limit, more) => ({ limit, window: "1h", ...more });
const as = (token, more) => ({ headers: { ...auth(token), ...more } });
const eitherIsolate = (index) => (index % 2 ? { "x-isolate": "2" } : {});

test("limits in one object share one call, are all listed, and the one with least left is named", async () => {
  const gateway = await startGateway({
    rateLimit: [hourly(9), { name: "burst", limit: 3, window: "10m" }, hourly(7, { by: "account" })],
  });
  expect((await gateway.send("/", as("a"))).headers).toMatchObject({
    "ratelimit-policy": '"hour";q=9;w=3600, "burst";q=3;w=600, "hour-2";q=7;w=3600',
    ratelimit: '"hour";r=8;t=3600, "burst";r=2;t=600, "hour-2";r=6;t=3600',
    "x-ratelimit-limit": "3",
  });
  expect(await gateway.calls()).toEqual({ "LIMITER.take": 1 });
  expect(await tally(20, () => gateway.send("/", as("a")))).toEqual({ 200: 2, 429: 18 });
  const refusal = await gateway.send("/", as("a"));
  expect(envelopeOf(refusal, 429, "rate_limit_exceeded").details.limit).toBe("burst");
  expect(refusal.headers.ratelimit).toMatch(/"hour";r=6;.*"burst";r=0;.*"hour-2";r=4;/);
});

test.each(["all", "ip"])(
  "under concurrency in two isolates, a refused request uses up nothing of a limit by %s",
  async (by) => {
    const gateway = await startGateway({ rateLimit: [hourly(3), hourly(10, { by, name: "shared" })] });
    const burst = (token) =>
      tally(40, (index) => gateway.send("/", as(token, { "x-distance": "30", ...eitherIsolate(index) })));
    expect(await Promise.all(["a", "b", "c"].map(burst))).toEqual(Array(3).fill({ 200: 3, 429: 37 }));
    expect(await burst("d")).toEqual({ 200: 1, 429: 39 });
    expect(envelopeOf(await gateway.send("/", as("e")), 429, "rate_limit_exceeded").details.limit).toBe("shared");
    await gateway.crash({ rateLimit: hourly(3) });
    expect(await tally(5, () => gateway.send("/", as("d")))).toEqual({ 200: 2, 429: 3 });
  },
);

test("a large limit for all is leased, so its object is seldom called", async () => {
  const gateway = await startGateway({ auth: "none", rateLimit: { limit: 5000, window: "1m", by: "all", slack: 0.1 } });
  for (let round = 0; round < 10; round++)
    await tally(30, (index) => gateway.send("/", { headers: { "cf-connecting-ip": `192.0.2.${index}` } }));
  expect(gateway.received.length).toBe(300);
  expect((await gateway.calls())["LIMITER.take"]).toBeLessThan(100);
});

test("\"default\" stands for the key's limit, the plan's or the top-level one, and shares its counter", async () => {
  const routes = [{ path: "/search", rateLimit: ["default", hourly(4)] }, { path: "/*" }];
  const gateway = await startGateway({
    auth: KEYS,
    rateLimit: hourly(2),
    plans: { team: { rateLimit: [hourly(3)] } },
    routes,
  });
  const [plain, planned] = [await gateway.issue({ account: "other" }), await gateway.issue()];
  const raised = await gateway.issue({ rate_limit: hourly(6) });
  await gateway.admin("PUT", "/accounts/acme", { plan: "team" });
  const admitted = async (path, key) => (await tally(8, () => gateway.send(path, key)))[200] ?? 0;
  for (const [key, search, rest] of [
    [plain, 2, 0],
    [planned, 3, 0],
    [raised, 4, 2],
  ])
    expect([await admitted("/search", key), await admitted("/", key)]).toEqual([search, rest]);
  expect((await gateway.admin("POST", `/keys/${raised.id}/rotate`, { grace: "1h" })).json.rate_limit).toEqual(
    hourly(6),
  );
  expect((await gateway.admin("PATCH", `/keys/${raised.id}`, { rate_limit: null })).json.rate_limit).toBeNull();
  envelopeOf(
    await gateway.admin("PATCH", `/keys/${raised.id}`, { rate_limit: { limit: 1, window: "soon" } }),
    422,
    "body_validation_error",
  );
});

test.each([{}, { by: "all" }, { store: "kv" }])(
  "an observed limit %j beside an enforced one only logs, and is not listed",
  async (more) => {
    const gateway = await startGateway({
      rateLimit: [hourly(2, { name: "trial", observe: true, ...more }), hourly(5)],
    });
    const responses = [];
    for (let count = 0; count < 7; count++) responses.push(await gateway.send("/", as("a")));
    expect(responses.map(({ status }) => status)).toEqual([200, 200, 200, 200, 200, 429, 429]);
    expect(responses[4].headers["ratelimit-policy"]).toBe('"hour";q=5;w=3600');
    await eventually(() => gateway.logs("would_refuse").map(({ limit }) => limit)).toEqual(Array(3).fill("trial"));
  },
);

test("the origin's own limit shows where it has less left than ours", async () => {
  const origin = ({ body }, response) =>
    answerJson(response, ...[JSON.parse(body)].flatMap(([status, headers]) => [status, {}, headers]));
  const gateway = await startGateway({ rateLimit: hourly(100) }, { origin });
  const seen = async (status, headers) => (await gateway.send("/", { json: [status, headers], ...as("a") })).headers;
  const theirs = (remaining) => ({
    "x-ratelimit-limit": "5000",
    "x-ratelimit-remaining": remaining,
    "x-ratelimit-reset": "1",
  });
  expect(await seen(200, theirs("3"))).toMatchObject({ ...theirs("3"), ratelimit: expect.stringContaining("r=99") });
  expect(await seen(200, theirs("4000"))).toMatchObject({ "x-ratelimit-limit": "100", "x-ratelimit-remaining": "98" });
  expect(await seen(429, { ratelimit: '"day";r=0;t=9', "ratelimit-policy": '"day";q=10;w=86400' })).toMatchObject({
    ratelimit: expect.stringMatching(/^"day";r=0;t=9, "hour";r=97/),
    "x-ratelimit-limit": "10",
    "x-ratelimit-remaining": "0",
  });
  expect(await seen(200, { ratelimit: "limit=10, remaining=1, reset=5" })).toMatchObject({
    ratelimit: "limit=10, remaining=1, reset=5",
    "x-ratelimit-remaining": "1",
  });
  expect((await seen(429, {}))["x-ratelimit-remaining"]).toBeUndefined();
});
