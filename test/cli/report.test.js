import { symlinkSync, writeFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { cli } from "../support/command.js";
import { scratch, startGateway } from "../support/gateway.js";
import { answerJson, auth, eventually, listen } from "../support/http.js";
import { ROOT } from "../support/runtime.js";

async function reportOf(content, ...flags) {
  const file = join(scratch(), "log");
  writeFileSync(file, content);
  return cli(["report", file, ...flags]);
}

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
        sample_request_id: JSON.parse(lines[0]).request_id,
        change: 'set maxBody: "1MB" or more',
      },
      expect.objectContaining({
        code: "missing_authorization",
        callers: 0,
        change: 'add "header:x-api-key" to auth.from',
      }),
    ],
    without_envelope: [expect.objectContaining({ user_agent: "shop/1.0", errors: 1 })],
    lines: 5,
    skipped: 1,
    problems: [],
  };
  for (const form of [
    bare,
    `\ufeff${bare.replaceAll("\n", "\r")}`,
    tail,
    logpush,
    gzipSync(logpush),
    windows,
    Buffer.from(windows).swap16(),
    gzipSync(windows),
    dev,
  ])
    expect(JSON.parse((await reportOf(form, "--json")).stdout)).toEqual(expected);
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

test("check with no URL finds a config's mistakes and warnings, and calls no origin", async () => {
  const cwd = scratch();
  let calls = 0;
  const origin = await listen(http.createServer((_, response) => response.end(`${calls++}`)));
  expect(await cli(["check"], { cwd })).toMatchObject({ code: 1, stderr: expect.stringMatching(/no wrangler config/) });
  symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
  await cli(["init", "--origin", origin], { cwd });
  const check = (config) => {
    const entry = JSON.stringify(join(ROOT, "src/index.ts"));
    writeFileSync(
      join(cwd, "worker.ts"),
      `import { createGateway } from ${entry}; export { IdempotencyStore, Limiter } from ${entry};
       export default createGateway((env) => ({ origin: env.ORIGIN_URL, ${config} }));`,
    );
    return cli(["check"], { cwd });
  };
  expect(await check('timeout: "soon"')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^Mistake: timeout: write a duration/),
  });
  expect(await check('timeout: "5m"')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Warning: timeout: .*\nThe config loads/),
  });
  expect(await check("timeout: (")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/did not start.*worker\.ts/s),
  });
  expect(calls).toBe(0);
});
