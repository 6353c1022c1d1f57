import { describe, expect, test } from "vitest";
import { findingsIn } from "../../src/admin-client/report/findings.ts";
import { typeScriptOf } from "../../src/admin-client/report/source.ts";
import { Tally } from "../../src/cli/report/tally.ts";
import { buildRoutes } from "../../src/config/build-routes.ts";
import { parseConfig } from "../../src/config/parse.ts";
import { configSchema } from "../../src/config/schema.ts";
import { foldedPath } from "../../src/paths/fold-ids.ts";
import { foldPath } from "../../src/paths/path.ts";
import { seeded } from "../support/random.js";

function findings(lines) {
  const tally = new Tally();
  for (const line of lines.flat()) tally.add(line);
  return findingsIn(tally.seen());
}

const line = (guard, code, path, status, more) => ({
  ...{ event: "would_refuse", request_id: "req_1", route: "/*", routing: "default", method: "GET" },
  ...{ guard, code, folded_path: path, origin_status: status, ...more },
});
const auth = (path, status, source, more) =>
  line("auth", "missing_authorization", path, status, { accepts: ["bearer"], credential_in: source, ...more });
const cors = (page, access, more) =>
  line("cors", "browser_calls_forbidden", "/a", 200, { page, page_access: access, ...more });
const over = (token, status, seconds, count) =>
  Array.from({ length: count }, () =>
    line("rateLimit", "rate_limit_exceeded", "/a", status, {
      ...{ token_hash: token, time: new Date(1.8e12 + seconds * 1000).toISOString() },
      ...{ limit: "minute", limit_size: 10, limit_ms: 60_000, limit_by: "key", limit_key: "rateLimit" },
    }),
  );
const open = (path, method = "GET") => ({ path, methods: [method], auth: "none" });
const routes = (...entries) => ({ routes: [...entries, { path: "/*" }] });
const from = (...sources) => ({ auth: { mode: "format", from: sources } });

describe.each([
  ["a source that only a public path took", [auth("/a", 200), auth("/a", 200, "basic")], routes(open("/a"))],
  ["a source that only a health check took", [auth("/health", 200, "query:api_key")], routes(open("/health"))],
  [
    "a source that mostly failed, and worked where others were turned away",
    [auth("/v1/a", 200, "basic"), auth("/v1/b", 401, "basic"), auth("/v1/c", 401, "basic")],
    from("bearer", "basic"),
  ],
  [
    "a token that bearer cannot read",
    [auth("/a", 200, "bearer", { code: "malformed_authorization" })],
    from("header:authorization", "bearer"),
  ],
  ["a source under a method that the lines do not describe", [auth("/a", 200, "basic", { accepts: undefined })], {}],
  [
    "a guarded name beside a public id",
    [auth("/users/:id", 200), auth("/users/me", 401)],
    routes({ path: "/users/me", methods: ["GET"] }, open("/users/:id")),
  ],
  ["two ids, and HEAD", [auth("/a/:id/b/:id", 200, undefined, { method: "HEAD" })], routes(open("/a/:id/b/:id2"))],
  [
    "a miss before a write",
    [
      auth("/db", 404),
      auth("/db", 201, undefined, { method: "PUT" }),
      auth("/db", 404, undefined, { method: "DELETE" }),
    ],
    routes({ ...open("/db"), methods: ["GET", "PUT"] }),
  ],
  ["an origin that fails", [auth("/a", 500), auth("/b", undefined, "basic")], {}],
  ["an origin that answers 200 to everything", [auth("/.env", 200), auth("/a", 200), auth("/b", 200, "basic")], {}],
  [
    "an API beside a single-page app",
    [
      auth("/.git/config", 200, undefined, { origin_type: "text/html" }),
      auth("/a", 200, undefined, { origin_type: "application/json" }),
    ],
    routes(open("/a")),
  ],
  [
    "a challenge whose scope varies",
    ["a", "b"].map((name) =>
      auth(`/${name}`, 401, undefined, { challenge: `Bearer realm="r",scope="repo:${name}:pull,push",service="s"` }),
    ),
    { auth: { ...from("bearer").auth, challenge: 'Bearer realm="r",service="s"' } },
  ],
  ["a challenge with a nonce", [auth("/a", 401, undefined, { challenge: 'Digest nonce="1"' })], {}],
  [
    "pages that could read nothing",
    [
      cors("https://a.test", "none"),
      cors("https://b.test", "named", { preflight: true }),
      cors("https://c.test", "exempt"),
    ],
    {},
  ],
  [
    "a page beside those in the config",
    [cors("https://a.test", "named", { accepts: ["https://b.test"], page_expose: "X-A, x-a,X-B" })],
    { cors: { origins: ["https://b.test", "https://a.test"], expose: ["X-A", "X-B"] } },
  ],
  [
    "an origin that allows every page",
    [cors("https://evil.test", "any", { page_credentials: true })],
    { cors: { origins: ["*"] } },
  ],
  [
    "credentials for one page of two",
    [cors("https://a.test", "named", { page_credentials: true }), cors("https://b.test", "any")],
    { cors: "pass" },
  ],
  [
    "two bursts in different windows",
    [over("a", 200, 300, 6), over("a", 200, 0, 10), over("a", 200, 55, 20)],
    { rateLimit: { limit: 60, window: "1m" } },
  ],
  ["a scanner with a few successes", [over("a", 200, 0, 5), over("a", 404, 0, 500)], {}],
  [
    "a slow answer",
    [line("timeout", "external_timeout", "/a", 200, { origin_ms: 40_100 })],
    routes({ path: "/a", methods: ["GET"], timeout: "81s" }),
  ],
  ["a config with routes of its own", [auth("/a", 200, undefined, { routing: "routes" })], {}],
])("%s", (_, lines, expected) => {
  test("gives the config that the evidence allows", () => expect(findings(lines).suggested).toEqual(expected));
});

test("a raised limit names its callers, and an origin that answers everything is called out", () => {
  expect(findings([over("a", 200, 0, 10), over("b", 200, 0, 2)]).would_refuse[0].change).toMatch(
    /from 10 to 30 in 1m .*token a \(20\), token b \(12\)$/,
  );
  expect(findings([auth("/.env", 200)])).toMatchObject({
    would_refuse: [{ kind: "no_verdict" }],
    notes: [expect.stringMatching(/everything/)],
  });
});

test("an earlier release's lines have no verdict", () => {
  const old = { event: "would_refuse", request_id: "req_1", route: "/*", method: "GET", path: "/a", status: 401 };
  const { would_refuse, suggested } = findings([
    { ...old, guard: "auth", code: "missing_authorization", credential_in: "basic" },
    { ...old, guard: "rateLimit", code: "rate_limit_exceeded", limit: "minute" },
  ]);
  expect(would_refuse).toMatchObject(
    Array(2).fill({ kind: "no_verdict", change: expect.stringMatching(/earlier release/) }),
  );
  expect(suggested).toEqual({});
});

test("junk cannot crowd out what the origin served, and what is lost is counted", () => {
  const tally = new Tally();
  for (let index = 0; index < 6000; index++) tally.add(auth(`/junk${index}`, 404));
  tally.add(auth("/a", 200));
  expect(tally.seen().missing).toBe(1000);
  expect(findingsIn(tally.seen()).suggested).toEqual(routes(open("/a")));
});

test("whatever was served, the pasted config loads, and opens just those requests", async () => {
  const words = ["a", "b", "A.json", "123", "x:y", "*", "%7Bq%7D", '"', "@s", "é", "a-b", "_gateway"];
  for (let seed = 1; seed <= 150; seed++) {
    const { pick } = seeded(seed);
    const requests = Array.from({ length: 12 }, () => {
      const segments = foldPath(`/${["a", pick(words), pick(words)].slice(0, pick([1, 2, 3, 3])).join("/")}`);
      return {
        segments,
        path: foldedPath(segments, undefined, () => false),
        method: pick(["GET", "POST"]),
        status: pick([200, 401]),
      };
    });
    const { suggested } = findings(
      requests.map(({ path, status, method }) => auth(path, status, undefined, { method })),
    );
    const pasted = new Function(`return { ${typeScriptOf(suggested)} }`)();
    const table = await buildRoutes(parseConfig(configSchema, { origin: "https://a.test", ...pasted }));
    for (const { segments, path, method } of requests) {
      const wasServed = requests.some(
        (other) => other.path === path && other.method === method && other.status === 200,
      );
      expect(table.find(segments, method).route.anonymous, `seed ${seed}: ${method} ${path}`).toBe(wasServed);
    }
  }
});
