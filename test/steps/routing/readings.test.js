import { expect, test } from "vitest";
import { buildRoutes } from "../../../src/config/build-routes.ts";
import { parseConfig } from "../../../src/config/parse.ts";
import { configSchema } from "../../../src/config/schema.ts";
import { alternativePaths } from "../../../src/paths/path.ts";
import { readingsOf } from "../../../src/steps/routing/readings.ts";
import { selectObserved, selectRoute } from "../../../src/steps/routing/select.ts";
import { percentDecode } from "../../../src/util/text.ts";
import { seeded } from "../../support/random.js";

const ADMIN = { path: "/admin/*", methods: ["GET"], auth: { mode: "jwt", secret: "s".repeat(32) } };
const tableOf = (config) => buildRoutes(parseConfig(configSchema, { origin: "https://o.test", ...config }));

function passes(table, method, target, overrides = []) {
  const [path, query] = target.split("?");
  const readings = readingsOf(table, path, method, overrides, query ? `?${query}` : "");
  const strict = selectRoute(table, readings);
  return !strict.unrouted || selectObserved(table, readings, strict).isHarmless === true;
}

test.each([
  ["observed", { observe: true, routes: [ADMIN] }],
  ["observed, beside an open route", { observe: true, routes: [ADMIN, { path: "/:page", auth: "none" }] }],
  ["enforced, beside an open route", { routes: [ADMIN, { path: "/:page", auth: "none" }] }],
])("no spelling or override gets past a guarded path's 405 (%s)", async (_, config) => {
  const table = await tableOf(config);
  const paths = ["/admin/users", "/admin%2Fusers", "/admin%252Fusers", "/admin%5Cusers", "/admin%20/users"];
  expect(paths.filter((path) => passes(table, "DELETE", path))).toEqual([]);
  expect(passes(table, "GET", "/admin/users", ["DELETE"])).toBe(false);
  expect([passes(table, "GET", "/admin/users"), passes(table, "DELETE", "/other%2Fusers")]).toEqual([true, true]);
});

test.each([false, true])("a batch cannot hide a procedure that asks more (observe: %s)", async (observe) => {
  const table = await tableOf({
    observe: observe && ["route"],
    auth: { mode: "keys", prefix: "sk_" },
    protocol: "trpc",
    routes: [
      { path: "/trpc/render", cost: 5 },
      { path: "/trpc/admin.purge", scopes: ["admin"] },
      { path: "/trpc/login", rateLimit: { limit: 3, window: "1m" } },
      { path: "/trpc/pay", idempotency: "required" },
      { path: "/trpc/plain", cost: 5, protocol: false },
      { path: "/:org/trpc/render", cost: 5 },
      { path: "/:org/trpc/*" },
      { path: "/trpc/*" },
    ],
  });
  const hiding = [
    "/trpc/ping,render?batch=1",
    "/trpc/render,ping?batch=1",
    "/trpc/render,render?batch=1",
    "/trpc/ping%2Crender?batch=1",
    "/trpc/ping,%72ender?input=1&%62atch=1",
    "/trpc/ping,admin.purge?batch=1",
    "/trpc/login,login?batch=1",
    "/trpc/x/ping,render?batch=1",
    "/trpc/x/render",
    "/trpc/x/plain?batch=1",
    "/trpc/ping,pay?batch=1",
    "/trpc/render,a/b?batch=1",
    "/a,b/trpc/ping,render?batch=1",
    "/a%2Fb/trpc/ping,render?batch=1",
    "/a%252Fb/trpc/x/render",
    "/trpc;,/ping,render?batch=1",
  ];
  expect(hiding.filter((target) => passes(table, "POST", target))).toEqual([]);
  const plain = ["/trpc/ping,pong?batch=1", "/trpc/render?batch=1", "/trpc/render", "/trpc/ping,rendered?batch=1"];
  expect(plain.filter((target) => !passes(table, "POST", target))).toEqual([]);
});

test.each([0, 1])("a suffix keeps its route's protocol beside a catch-all with another (cost: %i)", async (cost) => {
  const routes = [
    { path: "/rpc", protocol: "jsonrpc", cost },
    { path: "/*", protocol: "graphql" },
  ];
  const table = await tableOf({ auth: { mode: "keys", prefix: "sk_" }, routes });
  expect(selectRoute(table, readingsOf(table, "/rpc.json", "POST", [])).route.protocol).toBe("jsonrpc");
});

test("a route at the root is not taken for a procedure of a tRPC catch-all", async () => {
  const table = await tableOf({
    routes: [
      { path: "/metrics", auth: ADMIN.auth },
      { path: "/*", protocol: "trpc" },
    ],
  });
  expect(passes(table, "GET", "/trpc/metrics")).toBe(true);
});

test("a parameter before a guarded catch-all excuses no encoded slash, unless a folder was carved out for it", async () => {
  const open = (path) => ({ path, auth: "none" });
  const table = await tableOf({
    routes: [open("/files/:name"), open("/:page"), open("/v1/:page"), { path: "/v1/*" }, { path: "/*" }],
  });
  const escaping = ["/admin%2Fusers", "/admin%5Cusers", "/admin%252Fusers", "/v1/admin%2Fusers"];
  expect(escaping.filter((path) => passes(table, "GET", path))).toEqual([]);
  expect(["/files/a%2Fb", "/about"].filter((path) => !passes(table, "GET", path))).toEqual([]);
});

test("a route that only gives more room or time takes encoded slashes and batches", async () => {
  const roomy = { maxBody: "9MB", timeout: "5m", rewriteErrors: false, rateLimit: { limit: 9000, window: "1m" } };
  const routes = [{ path: "/:name", ...roomy }, { path: "/trpc/small", maxBody: "1KB" }, { path: "/*" }];
  const table = await tableOf({ routes });
  expect(["/@shop%2Fteapot", "/trpc/small,other?batch=1"].filter((path) => !passes(table, "PUT", path))).toEqual([]);
});

test("an answer is cleaned as any reading of its path would be, under a suffix and under observe", async () => {
  const limited = { path: "/rpc/report", rateLimit: { limit: 1, window: "1m" } };
  const table = await tableOf({ routes: [limited, { path: "/rpc/*", protocol: "jsonrpc" }] });
  expect(selectRoute(table, readingsOf(table, "/rpc/report.json", "GET", [])).route.protocol).toBe("jsonrpc");

  const observed = await tableOf({
    observe: true,
    routes: [{ path: "/graphql", protocol: "graphql" }, { path: "/*" }],
  });
  const readings = readingsOf(observed, "/graphql%2F", "GET", []);
  expect(selectObserved(observed, readings, selectRoute(observed, readings))).toMatchObject({
    isHarmless: true,
    route: { protocol: "graphql" },
  });
});

test("the readings of a request are bounded, whatever it sends", async () => {
  const table = await tableOf({ routes: [ADMIN, { path: "/*", methods: ["PUT"] }] });
  const overrides = [...Array.from({ length: 2000 }, (_, index) => `M${index}`), "PUT"];
  expect(readingsOf(table, "/", "GET", overrides).overrides).toEqual(["M0", "PUT"]);
  const odd = "/a%2fb%5cc/%2541/x%20/y;z";
  expect([alternativePaths(odd).length, alternativePaths(odd + "/a".repeat(7000))]).toEqual([31, undefined]);
  const names = Array.from({ length: 3000 }, (_, index) => `p${index}`);
  expect(passes(table, "PUT", `/a/${names.slice(0, 2000)}?batch=1`)).toBe(true);
  expect(passes(table, "PUT", `/a/${names}?batch=1`)).toBe(false);
});

test("escapes are decoded exactly where decodeURIComponent would", () => {
  const random = seeded(9);
  const bytes = [0x41, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0, 0xc2, 0xdf, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5];
  for (let run = 0; run < 20_000; run++) {
    const text = random.list(4, () => `%${random.pick(bytes).toString(16)}`).join("");
    let expected = text.replaceAll("%41", "A");
    try {
      expected = decodeURIComponent(text);
    } catch {}
    if (percentDecode(text) !== expected) expect(percentDecode(text), text).toBe(expected);
  }
});
