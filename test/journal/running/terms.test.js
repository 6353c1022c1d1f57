import { expect, test } from "vitest";
import { compile } from "../../../src/config/compile.ts";
import { weigh } from "../../../src/journal/running/weigh.ts";

const KEYS = { mode: "keys", prefix: "sk_" };
const REST = { path: "/*" };
const document = (paths) => ({ openapi: { openapi: "3.0.3", paths } });

async function weighed(settings, guard, endpoint, more) {
  const env = { GATEWAY_KV: { get() {} }, LIMITER: { idFromName() {} }, IDEMPOTENCY: { idFromName() {} } };
  const config = await compile({ origin: "https://a.test", observe: true, ...settings }, env);
  const [method, folded_path] = endpoint.split(" ");
  return weigh(config, { kind: "observed", guard, method, folded_path, ...more }, 2_000_000);
}

test.each([
  ["a narrower route", { routes: [{ path: "/a/me", observe: false }, REST] }, "auth", "GET /a/:id"],
  ["an operation with text around its parameter", document({ "/a/v{n}": { get: {} } }), "auth", "GET /a/:id"],
  ["the route of the path without its suffix", { routes: [{ path: "/a", auth: KEYS }, REST] }, "auth", "GET /a.json"],
  ["a route for HEAD", { routes: [{ path: "/a", methods: ["HEAD"], auth: KEYS }, REST] }, "size", "GET /a"],
  ["a 405 of a guarded path", { routes: [{ path: "/a", methods: ["GET"], auth: KEYS }] }, "route", "PUT /a"],
  ["its route's keys", { routes: [{ path: "/a/*", auth: KEYS }, REST] }, "size", "PUT /a/b"],
  ["its route's middleware", { routes: [{ path: "/a/*", use: [() => {}] }, REST] }, "auth", "GET /a/b"],
  ["its route's origin", { routes: [{ path: "/a/*", origin: "https://b.test" }, REST] }, "auth", "GET /a/b"],
  ["what its route enforces", { routes: [{ path: "/a/*", observe: ["auth"] }, REST] }, "auth", "GET /a/b"],
  ["an entry for the same path", { routes: [{ path: "/a", methods: ["PUT"] }, REST] }, "size", "PUT /a"],
  ["the check of a key's cookie", { auth: { ...KEYS, from: "cookie:k" } }, "cors", "GET /a"],
  ["a required Idempotency-Key", { observe: ["auth"], idempotency: "required" }, "auth", "POST /a"],
  ["the replay of a write", { idempotency: "optional" }, "auth", "POST /a"],
  ["a forwarded key's identity", { auth: { ...KEYS, forward: true } }, "auth", "GET /a"],
  ["the guard of other operations", { protocol: "jsonrpc" }, "auth", "POST /a"],
])("no new route may override %s", async (_, settings, guard, endpoint) => {
  expect((await weighed(settings, guard, endpoint)).may_add_route).toBe(false);
  expect((await weighed({}, guard, endpoint)).may_add_route).toBe(true);
});

test.each([
  ["auth", { routes: [{ path: "/b", observe: false }, REST] }],
  ["auth", { auth: KEYS, routes: [{ path: "/a", auth: { mode: "format" } }, REST] }],
  ["auth", { auth: { mode: "format", pattern: /^k/ } }],
  ["rateLimit", { routes: [{ path: "/b", observe: false }, REST] }],
  ["rateLimit", { rateLimit: { limit: 1, window: "1m", onFailure: "deny" } }],
])("the top-level %s is not replaced under %j", async (guard, settings) => {
  expect((await weighed(settings, guard, "GET /a")).may_set_key).toBe(false);
  expect((await weighed({}, guard, "GET /a")).may_set_key).toBe(true);
});

test.each([
  ["size", {}, undefined],
  ["size", { maxBody: "2MB" }, "admitted"],
  ["size", { observe: false }, "enforced"],
  ["cors", { cors: { origins: ["https://*.b.test"] } }, "admitted"],
  ["auth", { auth: { mode: "format", from: "basic" } }, "changed"],
])("earlier evidence for %s under %j is %s", async (guard, settings, settled) => {
  const more = { page: "https://a.b.test", code: "missing_authorization", credential_in: "basic" };
  expect((await weighed(settings, guard, "PUT /a", more)).settled).toBe(settled);
});

test("what one origin served says nothing of another", async () => {
  const { origin_id } = await weighed({}, "auth", "GET /a");
  const under = async (origin) => (await weighed({ origin }, "auth", "GET /a", { origin_id })).settled;
  const origins = ["https://a.test:8443", "https://b.test", "https://a.test/internal"];
  expect(await Promise.all(origins.map(under))).toEqual([undefined, "moved", "moved"]);
});

test("raising a limit settles those who passed it, and lowering it does not", async () => {
  const passed = { limit_key: "rateLimit", limit_size: 5, limit_ms: 60_000, limit_by: "key" };
  const under = async (limit) =>
    (await weighed({ rateLimit: { limit, window: "1m" } }, "rateLimit", "GET /a", passed)).settled;
  expect([await under(30), await under(3)]).toEqual(["changed", undefined]);
});
