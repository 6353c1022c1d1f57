import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { auth, envelopeOf, eventually, sleep, tally } from "../../support/http.js";

const key = { headers: auth("a") };

test("a concurrent burst gets exactly the limit, and a crash neither gives any back nor takes any", async () => {
  const gateway = await startGateway({ rateLimit: { limit: 40, window: "1h", onFailure: "deny" } });
  const first = await gateway.send("/", key);
  expect(first.headers).toMatchObject({
    "ratelimit-policy": '"hour";q=40;w=3600',
    ratelimit: '"hour";r=39;t=3600',
    "x-ratelimit-limit": "40",
    "x-ratelimit-remaining": "39",
  });
  expect(await tally(14, () => gateway.send("/", key))).toEqual({ 200: 14 });
  await gateway.crash();
  expect(await tally(100, () => gateway.send("/", key))).toEqual({ 200: 25, 429: 75 });
  const refusal = await gateway.send("/", key);
  expect(refusal.headers.ratelimit).toBe(
    `"hour";r=0;t=${envelopeOf(refusal, 429, "rate_limit_exceeded").details.retry_after}`,
  );
  expect((await gateway.send("/", { headers: auth("b") })).status).toBe(200);
});

test("waiting Retry-After is enough, and an idle object then deletes its counters", async () => {
  const gateway = await startGateway({ auth: "none", rateLimit: { limit: 1, window: "3s" } });
  const send = () => gateway.send("/", { headers: { "cf-connecting-ip": "192.0.2.1" } });
  const refusal = (await Promise.all([send(), send()])).find(({ status }) => status === 429);
  await sleep(refusal.headers["retry-after"] * 1000);
  expect((await send()).status).toBe(200);
  const object = await gateway.object("LIMITER", "ip:192.0.2.1");
  expect(await object.stored()).toContain("rate:default");
  await eventually(() => object.stored()).toBe("[]");
  expect((await send()).status).toBe(200);
});

test("inheriting routes share a counter, a route's own limit has its own, and each `by` has its subject", async () => {
  const limit = (by) => ({ limit: 1, window: "1h", by });
  const routes = [
    { path: "/account", rateLimit: limit("account") },
    { path: "/ip", rateLimit: limit("ip") },
    { path: "/free", rateLimit: false },
    { path: "/a" },
    { path: "/b" },
  ];
  const gateway = await startGateway({ auth: KEYS, rateLimit: limit("key"), routes });
  const [one, two, other] = [await gateway.issue(), await gateway.issue(), await gateway.issue({ account: "other" })];
  for (const [path, caller, address, status] of [
    ["/a", one, "", 200],
    ["/b", one, "", 429],
    ["/b", two, "", 200],
    ["/free", one, "", 200],
    ["/account", one, "", 200],
    ["/account", two, "", 429],
    ["/account", other, "", 200],
    ["/ip", one, "2001:db8::1", 200],
    ["/ip", other, "2001:db8::2", 429],
    ["/ip", one, "2001:db8:0:1::1", 200],
  ]) {
    expect(
      (await gateway.send(path, { headers: { ...caller.headers, "cf-connecting-ip": address } })).status,
      path,
    ).toBe(status);
  }
});

test("a quota spans an account's keys in one round trip, and its count survives a change of plan", async () => {
  const plans = { small: { monthlyQuota: 5 }, large: { monthlyQuota: 8, rateLimit: { limit: 50, window: "1m" } } };
  const gateway = await startGateway({ auth: KEYS, plans });
  const keys = [await gateway.issue(), await gateway.issue()];
  await gateway.admin("PUT", "/accounts/acme", { plan: "small" });
  expect((await gateway.send("/", keys[0])).headers.ratelimit).toMatch(/^"minute";r=599;t=60, "month";r=4;t=\d+$/);
  expect((await gateway.calls())["LIMITER.take"]).toBe(1);
  expect(await tally(10, (index) => gateway.send("/", keys[index % 2]))).toEqual({ 200: 4, 429: 6 });
  const { retry_after } = envelopeOf(await gateway.send("/", keys[0]), 429, "request_quota_exceeded").details;
  const { json } = await gateway.send("/_gateway/usage", keys[0]);
  expect(json).toEqual({
    account: "acme",
    plan: "small",
    credits: 0,
    quota: { limit: 5, used: 5, resets_at: expect.stringMatching(/-01T00:00:00.000Z$/) },
  });
  expect(Date.now() + retry_after * 1000).toBeGreaterThan(Date.parse(json.quota.resets_at) - 30_000);
  await gateway.admin("PUT", "/accounts/acme", { plan: "large" });
  expect((await gateway.send("/", keys[0])).headers).toMatchObject({
    "x-ratelimit-limit": "50",
    ratelimit: expect.stringContaining('"month";r=2;'),
  });
});

test.each([{ by: "ip" }, { store: "kv" }])(
  "under %j, kept apart from the quota, a refusal by either still uses up neither",
  async (more) => {
    const gateway = await startGateway({
      auth: KEYS,
      rateLimit: { limit: 2, window: "1h", ...more },
      plans: { one: { monthlyQuota: 1 }, ten: { monthlyQuota: 10 } },
    });
    const caller = await gateway.issue();
    const codes = [];
    for (const plan of ["one", "one", "one", "ten", "ten", "ten"]) {
      await gateway.admin("PUT", "/accounts/acme", { plan });
      codes.push((await gateway.send("/", caller)).json.error?.code.split("_")[0]);
    }
    expect(codes).toEqual([undefined, "request", "request", undefined, "rate", "rate"]);
    expect((await gateway.send("/_gateway/usage", caller)).json.quota.used).toBe(2);
  },
);

test("a busy key under a large limit spends leases, and its quota count becomes exact once it rests", async () => {
  const gateway = await startGateway({
    auth: KEYS,
    rateLimit: { limit: 1e6, window: "10m" },
    plans: { big: { monthlyQuota: 1e7 } },
  });
  const caller = await gateway.issue();
  await gateway.admin("PUT", "/accounts/acme", { plan: "big" });
  for (let round = 0; round < 15; round++)
    expect(await tally(20, () => gateway.send("/", caller))).toEqual({ 200: 20 });
  expect((await gateway.calls())["LIMITER.take"]).toBeLessThan(200);
  await eventually(async () => (await gateway.send("/_gateway/usage", caller)).json.quota.used).toBe(300);
});

test("the KV store holds a burst with no Durable Object, and remembers across a crash", async () => {
  const gateway = await startGateway(
    { rateLimit: { limit: 20, window: "1h", store: "kv" } },
    { runtime: { durableObjects: {} } },
  );
  expect(await tally(80, () => gateway.send("/", key))).toEqual({ 200: 20, 429: 60 });
  const kv = await gateway.miniflare.getKVNamespace("GATEWAY_KV");
  await eventually(async () => (await kv.list()).keys[0]?.metadata.counts.reduce((sum, count) => sum + count)).toBe(20);
  await gateway.crash();
  envelopeOf(await gateway.send("/", key), 429, "rate_limit_exceeded");
});

test.each([
  ["durable", "LIMITER"],
  ["durable", "LIMITER hangs"],
  ["kv", "GATEWAY_KV"],
])("with the %s store and the fault %j, onFailure decides and the log says so", async (store, fault) => {
  const routes = ["allow", "deny"].map((onFailure) => ({
    path: `/${onFailure}`,
    rateLimit: { limit: 5, window: "1m", store, onFailure },
  }));
  const gateway = await startGateway({ routes });
  const headers = { ...key.headers, "x-fault": fault };
  expect((await gateway.send("/allow", { headers })).status).toBe(200);
  envelopeOf(await gateway.send("/deny", { headers }), 503, "service_unavailable");
  await eventually(() => new Set(gateway.logs("limiter_unreachable").map((line) => line.on_failure))).toEqual(
    new Set(["allow", "deny"]),
  );
});
