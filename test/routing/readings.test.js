import { expect, test } from "vitest";
import { buildRoutes } from "../../src/config/build-routes.ts";
import { parseConfig } from "../../src/config/parse.ts";
import { configSchema } from "../../src/config/schema.ts";
import { alternativePaths } from "../../src/paths/path.ts";
import { selectObserved } from "../../src/routing/observed.ts";
import { readingsOf } from "../../src/routing/readings.ts";
import { selectRoute } from "../../src/routing/select.ts";
import { percentDecode } from "../../src/util/text.ts";
import { seeded } from "../support/random.js";

const ADMIN = { path: "/admin/*", methods: ["GET"], auth: { mode: "jwt", secret: "s".repeat(32) } };
const tableOf = (config) => buildRoutes(parseConfig(configSchema, { origin: "https://o.test", ...config }));

function passes(table, method, path, overrides = []) {
  const readings = readingsOf(table, path, method, overrides);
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

test("the readings of a request are bounded, whatever it sends", async () => {
  const table = await tableOf({ routes: [ADMIN, { path: "/*", methods: ["PUT"] }] });
  const overrides = [...Array.from({ length: 2000 }, (_, index) => `M${index}`), "PUT"];
  expect(readingsOf(table, "/", "GET", overrides).overrides).toEqual(["M0", "PUT"]);
  const odd = "/a%2fb%5cc/%2541/x%20/y;z";
  expect([alternativePaths(odd).length, alternativePaths(odd + "/a".repeat(7000))]).toEqual([31, undefined]);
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
