import { describe, expect, test } from "vitest";
import { findingsIn } from "../../src/admin-client/report/findings.ts";
import { seenInJournal } from "../../src/admin-client/report/from-journal.ts";
import { typeScriptOf } from "../../src/admin-client/report/source.ts";
import { Tally } from "../../src/cli/report/tally.ts";
import { buildRoutes } from "../../src/config/build-routes.ts";
import { parseConfig } from "../../src/config/parse.ts";
import { configSchema } from "../../src/config/schema.ts";
import { evidenceIn } from "../../src/journal/evidence.ts";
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
  ...{ config: "c0ffee00", may_add_route: true, may_set_key: true, inherits: true },
  ...{ guard, code, folded_path: path, origin_status: status, ...more },
});
const auth = (path, status, source, more) =>
  line("auth", "missing_authorization", path, status, { accepts: ["bearer"], credential_in: source, ...more });
const cors = (page, access, more) =>
  line("cors", "browser_calls_forbidden", "/a", 200, { page, page_access: access, accepts: [], ...more });
const over = (token, status, seconds, count, path = "/a") =>
  Array.from({ length: count }, () =>
    line("rateLimit", "rate_limit_exceeded", path, status, {
      ...{ token_hash: token, time: new Date(1.8e12 + seconds * 1000).toISOString() },
      ...{ limit: "minute", limit_size: 10, limit_ms: 60_000, limit_by: "key", limit_key: "rateLimit" },
    }),
  );
const released = ({ config, may_add_route, may_set_key, inherits, ...rest }) => rest;
const [EARLIER, LATER] = ["2030-01-10T10:00:00Z", "2030-01-10T11:00:00Z"];
const open = (path, method = "GET") => ({ path, methods: [method], auth: "none" });
const allowing = (cors) => routes({ path: "/a", methods: ["GET"], cors });
const routes = (...entries) => ({ routes: [...entries, { path: "/*" }] });
const from = (...sources) => ({ auth: { mode: "format", from: sources } });

describe.each([
  ["a source that only a public path took", [auth("/a", 200), auth("/a", 200, "basic")], routes(open("/a"))],
  ["a source that only a health check took", [auth("/health", 200, "query:api_key")], {}],
  [
    "a source that mostly failed, and worked where others were turned away",
    [auth("/v1/a", 200, "basic"), auth("/v1/a", 401, "basic"), auth("/v1/c", 401, "basic")],
    from("bearer", "basic"),
  ],
  [
    "a token that bearer cannot read",
    [auth("/a", 200, "bearer", { code: "malformed_authorization" })],
    from("header:authorization", "bearer"),
  ],
  [
    "a source under a method that the lines do not describe",
    [auth("/a", 200, "basic", { accepts: undefined, may_set_key: false })],
    {},
  ],
  [
    "a guarded name beside a public id",
    [auth("/users/:id", 200), auth("/users/me", 401)],
    routes({ path: "/users/me", methods: ["GET"] }, open("/users/:id")),
  ],
  [
    "two ids, and HEAD",
    [auth("/a/:id/b/:id", 200, undefined, { method: "HEAD" })],
    routes(open("/a/:id/b/:id2", "HEAD")),
  ],
  [
    "a miss before a write",
    [
      auth("/db", 404),
      auth("/db", 201, undefined, { method: "PUT" }),
      auth("/db", 404, undefined, { method: "DELETE" }),
    ],
    routes(open("/db", "PUT")),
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
    allowing({ origins: ["https://b.test", "https://a.test"], expose: ["X-A", "X-B"] }),
  ],
  [
    "an origin that allows every page",
    [cors("https://evil.test", "any", { page_credentials: true })],
    allowing("pass"),
  ],
  [
    "credentials for one page of two",
    [cors("https://a.test", "named", { page_credentials: true }), cors("https://b.test", "any")],
    allowing("pass"),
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
  ["a redirect", [auth("/a", 302), line("size", "request_too_large", "/a", 302, { bytes: 9e6 })], {}],
  ["an error inside a 200", [auth("/a", 200, undefined, { origin_failed: true })], {}],
  ["a cookie of an unknown name", [auth("/a", 200, undefined, { has_cookie: true })], {}],
  ["an id directly under the API's root", [auth("/:id", 200), auth("/api/v2/:id", 200)], {}],
  ["ids of which only some are public", [auth("/docs/:id", 200), auth("/docs/:id", 401)], {}],
  ["a batch of which one procedure was not served alone", [auth("/a,b", 200), auth("/a", 200)], routes(open("/a"))],
  ["a catch-all in one folder", [auth("/app/.env", 200), auth("/app/a", 200), auth("/a", 200)], routes(open("/a"))],
  [
    "a catch-all beside a folder in which the origin refuses",
    [auth("/.env", 200), auth("/v1/a", 200, "basic"), auth("/v1/a", 401)],
    from("bearer", "basic"),
  ],
  [
    "a page without the credentials that the config's list gives",
    [cors("https://a.test", "named", { accepts: ["https://b.test"], own_credentials: true })],
    allowing("pass"),
  ],
  [
    "a page that is allowed for some ids only",
    ["named", "none"].map((access) => cors("https://a.test", access, { folded_path: "/docs/:id" })),
    routes({ path: "/docs/:id", methods: ["GET"], cors: "pass" }),
  ],
  [
    "one burst over two endpoints, and a later one on a third",
    [over("a", 200, 0, 10), over("a", 200, 0, 20, "/b"), over("a", 200, 300, 20, "/c")],
    { rateLimit: { limit: 60, window: "1m" } },
  ],
  [
    "a token that polls a public path",
    [auth("/a", 200, undefined, { may_add_route: false }), over("a", 200, 0, 50)],
    {},
  ],
  [
    "a log of two configs",
    [auth("/a", 200, undefined, { config: "earlier", time: EARLIER }), auth("/b", 200, undefined, { time: LATER })],
    routes(open("/b")),
  ],
  [
    "a log that ends in refusals by the guard that it observed",
    [
      auth("/a", 200, undefined, { time: EARLIER }),
      { event: "request_failed", request_id: "req_2", route: "/*", status: 401, code: "invalid_api_key", time: LATER },
    ],
    {},
  ],
  [
    "a log that ends in the refusal of a verified account",
    [
      auth("/a", 200, undefined, { time: EARLIER }),
      { event: "request_failed", route: "/*", status: 402, code: "insufficient_credits", account: "acme", time: LATER },
    ],
    {},
  ],
  [
    "a log of a config that enforces one limit and observes another",
    [
      auth("/a", 200, undefined, { time: EARLIER }),
      line("rateLimit", "rate_limit_exceeded", "/a", 200, { time: EARLIER }),
      { event: "request_failed", route: "/*", status: 429, code: "rate_limit_exceeded", time: LATER },
    ],
    routes(open("/a")),
  ],
  ["a route's own parameter in place of an API's names", [auth("/api/:service", 200)], {}],
  ["an id that is a file's name", [auth("/app/:id", 200, undefined, { id_is_file: true })], {}],
  ["a read that is sometimes refused", [auth("/a", 200), auth("/a", 200), auth("/a", 401)], {}],
  ["an id that leads to a login page", [auth("/docs/:id", 200), auth("/docs/:id", 302)], {}],
  ["ids that are mostly said not to exist", [200, 404, 404].map((status) => auth("/repos/:id", status)), {}],
  [
    "an id that is sometimes not found",
    [200, 200, 404].map((status) => auth("/a/:id", status)),
    routes(open("/a/:id")),
  ],
  ["one path for every operation", [auth("/graphql", 200, undefined, { method: "POST" })], {}],
  ["a poller that gets only 304s", [auth("/feed", 304)], routes(open("/feed"))],
  ["one file that scanners ask for too", [auth("/dump.sql", 200)], routes(open("/dump.sql"))],
  ...["cookie:PHPSESSID", "query:key", "header:x-app-key"].flatMap((source) => [
    [`${source} where nobody was refused`, [auth("/a", 200, source), auth("/b", 401)], {}],
    [`${source} where others were refused`, [auth("/a", 200, source), auth("/a", 401)], from("bearer", source)],
  ]),
  ["a token's flood of a public route", over("a", 200, 0, 10).map((one) => ({ ...one, is_public: true })), {}],
  ["a cookie's flood", over("a", 200, 0, 10).map((one) => ({ ...one, credential_in: "cookie:sid" })), {}],
  ["the last release's log of a config with one route", [released(auth("/a", 200))], routes(open("/a"))],
  ["the last release's log of a config with routes", [released(auth("/a", 200, "basic", { routing: "routes" }))], {}],
  [
    "the last release's line of a page, which does not show its credential",
    [auth("/a", 200, "basic"), cors("https://a.test", "none")].map(released),
    from("bearer", "basic"),
  ],
  ["the last release's id for a file", [released(auth("/team/:id", 200, undefined, { origin_type: "image/png" }))], {}],
])("%s", (_, lines, expected) => {
  test("gives the config that the evidence allows", () => expect(findings(lines).suggested).toEqual(expected));
});

test("a raised limit names its callers, and an origin that answers everything is called out", () => {
  expect(findings([over("a", 200, 0, 10), over("b", 200, 0, 2)]).would_refuse[0].change).toMatch(
    /from 10 to 30 in 1m .*token a \(20\), token b \(12\)$/,
  );
  expect(findings([auth("/.env", 200)])).toMatchObject({
    would_refuse: [{ kind: "no_verdict" }],
    notes: expect.arrayContaining([expect.stringMatching(/everything/)]),
  });
});

test.each([
  [
    "a page that may read an error",
    cors("https://a.test", "named", { origin_status: 422 }),
    /allow https:..a.test on GET/,
  ],
  ["a body too large to hold", line("size", "request_too_large", "/a", 200, { bytes: 26e6 }), /refused over 24 MB/],
  ["the check that a cookie brings", [200, 401].map((status) => auth("/a", status, "cookie:sid")), /another site/],
  ["a public route's limit", auth("/a", 200), /counts by address/],
])("the report names %s", (_, lines, warning) => {
  const { would_refuse, notes } = findings([lines]);
  expect([...would_refuse.flatMap(({ choices }) => choices), ...notes].join()).toMatch(warning);
});

test("holders of tokens that an enforced limit refused count as callers, and made-up tokens do not", () => {
  const refused = (status) => ["a", "b", "c"].map((token_hash) => ({ event: "request_failed", status, token_hash }));
  expect([429, 401].map((status) => findings(refused(status)).refused_now[0].callers)).toEqual([3, 0]);
});

test("requests past concurrency are not taken for a rate limit to raise", () => {
  const hints = { token_hash: "a", limit: "concurrency", limit_size: 2, limit_by: "key" };
  const { suggested, would_refuse } = findings([line("rateLimit", "concurrency_limit_exceeded", "/a", 200, hints)]);
  expect(suggested).toEqual({});
  expect(would_refuse[0].choices).toEqual([expect.stringMatching(/^raise concurrency.limit from 2/)]);
});

test("a log's report says which config it is for", () => {
  expect(findings([auth("/a", 200, undefined, { time: LATER })]).notes[0]).toMatch(
    /2030-01-10T11:00Z.*c0ffee00.*no routes of its own.*"format" from bearer/,
  );
});

test("names that are opened one by one come with the route that would open them all", () => {
  const lines = [auth("/products/mug", 200), auth("/products/spoon", 200)];
  const offer = '{ path: "/products/:name", methods: ["GET"], auth: "none" }';
  expect(findings(lines).notes.join()).toContain(offer);
  const notes = findings([...lines, auth("/products/drafts", 401)]).notes.join();
  expect([notes.includes(offer), /will be refused/.test(notes)]).toEqual([false, true]);
});

test("a gateway that cannot tell its config gets its changes named, and nothing to paste", async () => {
  const { evidence } = evidenceIn("would_refuse", released(auth("/a", 200)));
  const rows = [{ evidence, caller: "", count: 1, peak: 0, burst: 0, sample: "req_1" }];
  const listEvidence = async () => ({ rows, next_cursor: null, requests: 1, first: null, last: null, missing: 0 });
  const { suggested, would_refuse, notes } = findingsIn(await seenInJournal({ listEvidence }, "7d"));
  expect(suggested).toEqual({});
  expect(would_refuse[0].choices).toEqual([expect.stringMatching(/^make GET \/a public/)]);
  expect(notes[0]).toMatch(/earlier release/);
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

test("whatever was served, the pasted config loads, and opens those requests unless it leaves them to the operator", async () => {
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
    const { suggested, would_refuse } = findings(
      requests.map(({ path, status, method }) => auth(path, status, undefined, { method })),
    );
    const pasted = new Function(`return { ${typeScriptOf(suggested)} }`)();
    const table = await buildRoutes(parseConfig(configSchema, { origin: "https://a.test", ...pasted }));
    for (const { segments, path, method } of requests) {
      const wasServed = requests.some(
        (other) => other.path === path && other.method === method && other.status === 200,
      );
      const isLeft = would_refuse.some(({ choices }) =>
        choices.some((text) => text.startsWith(`make ${method} ${path} public`)),
      );
      expect(table.find(segments, method).route.anonymous, `seed ${seed}: ${method} ${path}`).toBe(
        wasServed && !isLeft,
      );
    }
  }
});
