import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { findingsIn } from "../../src/admin-client/report/findings.ts";
import { readLogs } from "../../src/cli/report/from-logs.ts";
import { cli } from "../support/command.js";
import { ADMIN_TOKEN, JOURNAL, KEYS, scratch, startGateway } from "../support/gateway.js";
import { answerJson, auth, eventually } from "../support/http.js";

function saved(content) {
  const file = join(scratch(), "log");
  writeFileSync(file, content);
  return file;
}

const reportOf = (content, ...flags) => cli(["report", saved(content), ...flags]);

test("a gateway's log gives the same report in every form that it is collected or saved in", async () => {
  const origin = ({ url }, response) => answerJson(response, url === "/v1/gone" ? 410 : 200, {});
  const gateway = await startGateway(
    { observe: true, rewriteErrors: "opt-in", maxBody: 1, routes: [{ path: "/v1/*" }] },
    { origin },
  );
  for (const caller of ["a", "b", "b"]) await gateway.send("/v1/a", { body: "xx", headers: auth(caller) });
  await gateway.send("/v1/gone", { headers: { "x-api-key": "k", "user-agent": "shop/1.0" } });
  await eventually(() => gateway.lines.length).toBe(5);
  const { lines } = gateway;
  const bare = ["Ready on port 8787", ...lines].join("\n");
  const records = (spell) => ["foreign", ...lines].map(spell).join("\n");
  const tail = records((line) => JSON.stringify({ event: { request: {} }, logs: [{ message: [line] }] }, null, 2));
  const logpush = records((line) => JSON.stringify({ Event: {}, Logs: [{ Level: "warn", Message: [line] }] }));
  const windows = Buffer.from(`\ufeff${tail.replaceAll("\n", "\r\n")}`, "utf16le");
  const dev = records((line) => `\x1b[33m▲ [WARNING]\x1b[0m \x1b[1m${line}\x1b[0m\n`);

  const expected = {
    would_refuse: [
      {
        route: "/v1/*",
        code: "request_too_large",
        requests: 3,
        callers: 2,
        callers_capped: false,
        sample_request_id: expect.stringMatching(/^req_/),
        kind: "would_break",
        change: 'set maxBody: "1KB" on POST /v1/a (the peak of 2 bytes, and half again)',
      },
      { code: "missing_authorization", callers: 1, kind: "safe", reshaped: 1 },
    ],
    without_envelope: [{ user_agent: "shop/1.0", errors: 1 }],
    suggested_routes: [{ path: "/v1/a", methods: ["POST"], maxBody: "1KB" }],
    lines: 5,
    skipped: 1,
    problems: [],
  };
  for (const form of [
    `\ufeff${bare.replaceAll("\n", "\r")}`,
    tail,
    logpush,
    gzipSync(logpush),
    windows,
    Buffer.from(windows).swap16(),
    gzipSync(windows),
    dev,
  ]) {
    const logs = await readLogs([saved(form)]);
    expect({ ...logs, ...findingsIn(logs.seen) }).toMatchObject(expected);
  }
  expect(JSON.parse((await reportOf(bare, "--json")).stdout)).toMatchObject(expected);
  expect((await reportOf(bare)).stdout).toMatch(
    /\/v1\/\* +request_too_large +3 +2 +req_\w+\n +Change: set maxBody.*User-Agent shop\/1.0 +1/s,
  );
});

test("a log's text cannot drive the terminal, and a log that is cut short says so", async () => {
  const line = JSON.stringify({
    event: "request_failed",
    request_id: "req_1",
    envelope: false,
    user_agent: "a\x1b[2J\x9bb\nc",
  });
  for (const flags of [[], ["--json"]])
    expect((await reportOf(line, ...flags)).stdout).not.toMatch(/[^\P{Cc}\n]|b\nc/u);
  expect(await reportOf(gzipSync(`${line}\n`.repeat(9)).subarray(0, -9))).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/cut short/),
  });
  expect(JSON.parse((await reportOf(`${"x".repeat(9e6)}\n{\n  "cut": \n${line}`, "--json")).stdout)).toMatchObject({
    lines: 1,
    skipped: 3,
  });
  expect(await cli(["report", "no-such-file"])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/Could not read/),
  });
});

test("a log that was sampled, or that has refusals, is no all-clear", async () => {
  const refusal = JSON.stringify({
    event: "request_failed",
    request_id: "req_1",
    route: "/*",
    status: 429,
    code: "rate_limit_exceeded",
  });
  const { stdout } = await reportOf(refusal);
  expect(stdout).toMatch(/Refused now.*rate_limit_exceeded +1/s);
  expect(stdout).not.toMatch(/sampled/);
  for (const notice of [
    JSON.stringify({ logs: [], event: { type: "overload" } }, null, 2),
    "▲ [WARNING] Tail is currently in sampling mode",
  ])
    for (const rest of [refusal, ""]) expect((await reportOf(`${notice}\n${rest}`)).stdout).toMatch(/was sampled/);
});

test("the journal and the log give one config, which lets through what the origin served and no junk", async () => {
  const page = "https://app.test";
  const openapi = {
    openapi: "3.0.3",
    paths: {
      "/v1/items": { get: { parameters: [{ name: "n", in: "query", schema: { type: "integer" } }] }, post: {} },
    },
  };
  const origin = ({ url, headers }, response) => {
    if (headers.origin === page)
      response.setHeader("access-control-allow-origin", page).setHeader("access-control-allow-credentials", "true");
    if (url.startsWith("/share/")) return answerJson(response, 200, {});
    if (!url.startsWith("/v1/")) return answerJson(response, 404, {});
    if (headers.cookie === "sid=right") return answerJson(response, 200, {});
    response.setHeader("www-authenticate", 'Bearer realm="https://login.test/token",error="invalid_token"');
    return answerJson(response, 401, {});
  };
  const base = { rewriteErrors: "opt-in", openapi, maxBody: "1KB", rateLimit: { limit: 4, window: "1m", slack: 0.05 } };
  const headers = { cookie: "sid=right" };
  const real = [
    ["/share/123"],
    ["/v1/items?n=many", { headers }],
    ["/v1/items", { headers, chunks: ["x".repeat(3000), "y".repeat(3000)] }],
    ...Array.from({ length: 8 }, () => ["/v1/items", { headers: { ...headers, origin: page } }]),
  ];
  const junk = [
    ["/.env"],
    ["/v1/items"],
    ["/v1/items?api_key=x"],
    ["/share/456", { headers: { origin: "https://evil.test" } }],
  ];
  const gateway = await startGateway({ ...base, observe: true }, { origin, runtime: JOURNAL });
  for (const request of [...real, ...junk]) await gateway.send(...request);
  const expected = {
    auth: { mode: "format", from: ["bearer", "cookie:sid"], challenge: 'Bearer realm="https://login.test/token"' },
    rateLimit: { limit: 15, window: "1m", slack: 0.05 },
    routes: [
      { path: "/share/:id", methods: ["GET"], auth: "none" },
      { path: "/v1/items", methods: ["GET"], cors: { origins: [page], credentials: true }, validate: false },
      { path: "/v1/items", methods: ["POST"], maxBody: "9KB" },
    ],
  };
  const fromJournal = async () =>
    JSON.parse((await cli(["report", "--url", gateway.url, "--json"], { env: { ADMIN_TOKEN } })).stdout);
  await eventually(fromJournal).toMatchObject({ seen: { requests: real.length + junk.length, missing: 0 } });
  const [journal, log] = [await fromJournal(), JSON.parse((await reportOf(gateway.lines.join("\n"), "--json")).stdout)];
  expect([journal.suggested, log.suggested]).toEqual([expected, expected]);
  const counts = ({ would_refuse }) =>
    would_refuse.map((row) => [row.route, row.code, row.kind, row.requests, row.callers].join()).sort();
  expect(counts(journal)).toEqual(counts(log));

  await gateway.crash({ ...base, ...expected });
  gateway.received.length = 0;
  for (const request of [...real, ...junk]) await gateway.send(...request);
  expect(gateway.received.map(({ url }) => url)).toEqual(real.map(([path]) => path));
});

async function journalReport(gateway, ...flags) {
  return (await cli(["report", "--url", gateway.url, ...flags], { env: { ADMIN_TOKEN } })).stdout;
}

test("what the running config has settled shows as done, and is not suggested again", async () => {
  const origin = ({ url, headers }, response) =>
    answerJson(response, url === "/prices" || headers["x-api-key"] ? 200 : 401, {});
  const gateway = await startGateway({ observe: true }, { origin, runtime: JOURNAL });
  for (const holder of ["one", "two", "three"])
    await gateway.send("/orders", { headers: { "x-api-key": `key-of-${holder}` } });
  await gateway.send("/prices");
  const report = async () => JSON.parse(await journalReport(gateway, "--json"));
  await eventually(report).toMatchObject({ would_refuse: [{ kind: "would_break", requests: 4, callers: 3 }] });

  for (const next of [{ observe: true, ...(await report()).suggested }, { auth: KEYS }]) {
    await gateway.crash(next);
    const { would_refuse, suggested, suggested_routes } = await report();
    expect([would_refuse.map(({ kind }) => kind), suggested, suggested_routes]).toEqual([["done"], {}, []]);
  }
  expect(await journalReport(gateway)).toMatch(/^Done: /);
});

test("neither the log nor the evidence holds a secret of the config or a caller's key", async () => {
  const [secret, key] = ["planted-secret-of-the-origin-0123456789", "planted-key-0123456789"];
  const config = `{ observe: true, origin: { url: env.ORIGIN_URL, headers: { "x-origin": "${secret}" } },
    routes: [{ path: "/staff/*", auth: { mode: "jwt", secret: "${secret}" } }, { path: "/*" }] }`;
  const gateway = await startGateway(config, { runtime: JOURNAL });
  for (const path of ["/staff/a", `/files/${key}`])
    await gateway.send(path, { headers: { "x-api-key": key, origin: "https://a.test" } });
  const evidence = async () => (await gateway.send("/_gateway/admin/evidence", { headers: auth(ADMIN_TOKEN) })).text;
  await eventually(evidence).toMatch(/"requests":2/);
  expect((await evidence()) + gateway.lines.join()).not.toMatch(/planted-(secret|key)/);
});
