import { execFile } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli } from "../support/command.js";
import { ADMIN_TOKEN, KEYS, scratch, startGateway } from "../support/gateway.js";
import { auth, envelopeOf, randomKey } from "../support/http.js";
import { ROOT } from "../support/runtime.js";

async function start(config) {
  const gateway = await startGateway({ auth: KEYS, plans: { team: {} }, ...config });
  const command = (line, env) => cli(line.split(" "), { env: { GATEWAY_URL: gateway.url, ADMIN_TOKEN, ...env } });
  return { gateway, command, json: async (line) => JSON.parse((await command(`${line} --json`)).stdout) };
}

test("keys, accounts and credits can be managed", async () => {
  const { gateway, command, json } = await start();
  const old = await json("keys create --account a|1 --scopes x,y --expires 2999-01-31 --rate-limit 100/1m");
  expect(old).toMatchObject({ account: "a|1", scopes: ["x", "y"], expires_at: "2999-01-31T00:00:00.000Z" });
  expect(old.rate_limit).toEqual({ limit: 100, window: "1m" });
  const next = await json(`keys rotate ${old.id} --grace 1h`);
  expect(await command(`keys revoke ${old.id}`)).toMatchObject({ code: 0, stdout: `Revoked ${old.id}.\n` });
  expect((await command(`keys show ${old.id}`)).stdout).toMatch(
    /^id +key_\w+\naccount +a\|1\n.*scopes +x y\n.*rate_limit +100\/1m\n.*revoked_at +\d{4}-\S+\n$/s,
  );
  expect((await json("keys list --account a|1")).keys.map(({ id }) => id)).toEqual([next.id]);
  expect((await gateway.send("/", { headers: auth(next.key) })).status).toBe(200);
  await command("accounts set a|1 --plan team");
  for (let twice = 0; twice < 2; twice++) await command("credits add a|1 50 --reference invoice-1");
  expect((await command("accounts show a|1")).stdout).toMatch(/plan +team\nstatus +active\ncredits +50/);
});

test("a successor is read from standard input, and is not printed", async () => {
  const { gateway } = await start();
  const old = await gateway.issue();
  const rotate = (input) =>
    new Promise((resolve) => {
      const args = [`${process.env.PREBUILT}/main.mjs`, "keys", "rotate", old.id, "--key-stdin", "--url", gateway.url];
      const done = (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr });
      execFile(process.execPath, args, { env: { ...process.env, ADMIN_TOKEN } }, done).stdin.end(input);
    });
  expect(await rotate(" \n")).toEqual({ code: 2, stdout: "", stderr: expect.stringMatching(/found no key/) });
  const successor = randomKey();
  const { code, stdout } = await rotate(`${successor}\r\n`);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^id +key_/)]);
  expect(stdout).not.toContain(successor);
  expect((await gateway.send("/", { headers: auth(successor) })).status).toBe(200);
  envelopeOf(await gateway.send("/", old), 401, "expired_api_key");
});

test("a failure exits with 1, a wrong call with 2, and each says what to do", async () => {
  const { command, json } = await start();
  for (const [line, env, code, message] of [
    ["keys list", { ADMIN_TOKEN: "" }, 2, /Set ADMIN_TOKEN/],
    ["keys list", { GATEWAY_URL: "" }, 2, /--url/],
    ["keys create", {}, 2, /--account is required/],
    ["keys create --account a --tenants=", {}, 2, /--tenants is empty/],
    ["keys create --account a --tenants ,", {}, 2, /--tenants is empty/],
    ["credits add .. 5", {}, 1, /No URL can name the id/],
    ["keys list --acount a", {}, 2, /keys list --help/],
    ["keys revoke sk_123", {}, 2, /not the key itself/],
    ["keys", {}, 2, /keys create/],
    ["keys list", { ADMIN_TOKEN: "wrong" }, 1, /refused ADMIN_TOKEN/],
    ["accounts set a --plan gold", {}, 1, /configured plans: team/],
    ["accounts show nobody", {}, 1, /No account/],
    ["keys import missing.csv", {}, 1, /Could not read/],
  ]) {
    expect(await command(line, env), line).toEqual({ code, stdout: "", stderr: expect.stringMatching(message) });
  }
  expect((await json("accounts show nobody")).error).toMatchObject({ code: "not_found" });
  expect(await command("keys import --help")).toMatchObject({ code: 0, stdout: expect.stringContaining("--encoding") });
});

test("an import reports bad rows by number, prints no key, and is safe to run again", async () => {
  const { gateway, command, json } = await start({ errors: { dialect: "drf" } });
  const [one, two] = [randomKey(), randomKey()];
  const file = join(scratch(), "keys.csv");
  writeFileSync(file, `Our keys\n\nKey;Account\n${one};a\nnot-a-key;a\n\n${two};b\n;c\n`);
  const first = await command(`keys import ${file}`);
  expect(first).toMatchObject({
    code: 1,
    stderr: "4 of 4 rows\n",
    stdout: expect.stringMatching(/^Row 5: key: .*\nRow 8: has no key\n2 imported, 0 there already, 2 failed/),
  });
  expect(first.stdout).not.toMatch(/sk_|not-a-key/);
  const tied = randomKey();
  writeFileSync(
    file,
    `key,account,allowed_ips\n${one},a\n${two},other\n${tied},a,203.0.113.0/24\n${randomKey()},a,nowhere\n`,
  );
  expect(await json(`keys import ${file}`)).toEqual({
    imported: 1,
    existing: 1,
    failed: [
      { row: 3, problem: "This key belongs to another account." },
      { row: 5, problem: expect.stringMatching(/^allowed_ips.0: Must be an IP address/) },
    ],
  });
  const statusFrom = async (address) =>
    (await gateway.send("/", { headers: { ...auth(tied), "cf-connecting-ip": address } })).status;
  expect([await statusFrom("203.0.113.9"), await statusFrom("198.51.100.9")]).toEqual([200, 403]);
  expect((await gateway.send("/", { headers: auth(two) })).status).toBe(200);
});

test("check passes a gateway in any dialect, and fails a bare origin or a broken config", async () => {
  const gateway = await startGateway({ errors: { dialect: "problem" } });
  expect(await cli(["check", gateway.url])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/no key +401 +missing_authorization +req_\w+ +ok/),
  });
  expect(gateway.received).toEqual([]);
  expect(await cli(["check", gateway.originUrl])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("does not answer as the gateway does"),
  });
  await gateway.crash({ typo: 1 });
  expect(await cli(["check", gateway.url])).toMatchObject({ code: 1, stdout: expect.stringContaining("config_error") });
});

test("init writes the project's own bindings, and overwrites nothing", async () => {
  const cwd = scratch();
  const init = (...args) => cli(["init", ...args], { cwd });
  expect([
    (await init("--origin", "example")).code,
    (await init("--origin", "https://a.example", "--openapi", "none.yaml")).code,
    readdirSync(cwd),
  ]).toEqual([2, 1, []]);
  expect((await init("--origin", "https://a.example/")).code).toBe(0);
  expect(await init("--origin", "https://b.example")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Nothing was written"),
  });
  const [written, own] = [cwd, ROOT].map((folder) =>
    readFileSync(join(folder, "wrangler.toml"), "utf8").replace(/^(name = "env.*|main.*|#.*)\n/gm, ""),
  );
  expect(written).toBe(own.replace('ORIGIN_URL = ""', 'ORIGIN_URL = "https://a.example"'));
});

test("init turns on rewriteStreams, and offers strict mode in a comment", async () => {
  const cwd = scratch();
  await cli(["init", "--origin", "https://a.example"], { cwd });
  const config = readFileSync(join(cwd, "worker.ts"), "utf8");
  expect(config).toMatch(/^ +rewriteStreams: true,$/m);
  expect(config).toMatch(/^ +\/\/ errors: \{ strict: true \},$/m);
});

test("init refuses a document that the gateway could not load, and warns of an origin that cannot work", async () => {
  const cwd = scratch();
  const init = (get) => {
    writeFileSync(join(cwd, "api.json"), JSON.stringify({ openapi: "3.1.0", paths: { "/a": { get } } }));
    return cli(["init", "--origin", "http://203.0.113.7", "--openapi", "api.json"], { cwd });
  };
  expect(await init({ $ref: "other.yaml" })).toMatchObject({ code: 1, stderr: expect.stringMatching(/bundle/) });
  expect(await init({ "x-gateway": { cost: 1 } })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no account to charge/),
  });
  expect(readdirSync(cwd)).toEqual(["api.json"]);
  expect(await init({})).toMatchObject({ code: 0, stdout: expect.stringMatching(/bare IP/) });
});

test("init --live observes, keeps the errors, and takes credentials where the document has them", async () => {
  const cwd = scratch();
  const securitySchemes = {
    key: { type: "apiKey", in: "header", name: "X-Shop-Key" },
    login: { type: "http", scheme: "Basic" },
    oauth: { type: "oauth2" },
    mistyped: { type: "api_key", in: "query", name: "k" },
    unused: { type: "apiKey", in: "query", name: "old" },
  };
  const paths = { "/a": { get: { security: [{ login: [] }, { oauth: [] }, { mistyped: [] }] } } };
  writeFileSync(
    join(cwd, "api.json"),
    JSON.stringify({ openapi: "3.1.0", security: [{ key: [] }], components: { securitySchemes }, paths }),
  );
  expect(
    (await cli(["init", "--live", "--origin", "https://a.example", "--openapi", "api.json"], { cwd })).stdout,
  ).toMatch(/^Warning: auth.from: .*"mistyped" is left out.*check.*deploy.*report/s);
  expect(readFileSync(join(cwd, "worker.ts"), "utf8")).toMatch(
    /observe: true.*rewriteErrors: "opt-in".*from: \["header:X-Shop-Key", "basic", "bearer"\]/s,
  );
  expect((await cli(["init", "--origin", "https://a.example"], { cwd: scratch() })).stdout).toContain("init --live");
});

test("init needs nothing that Node 20 lacks, and names the cause for an empty or Shift-JIS document", async () => {
  const cwd = scratch();
  const old = "delete Map.groupBy; delete Object.groupBy; delete Promise.withResolvers";
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(old)}` };
  const init = (bytes) => {
    writeFileSync(join(cwd, "api.json"), bytes);
    return cli(["init", "--origin", "https://a.example", "--openapi", "api.json"], { cwd, env });
  };
  const titled = (title) =>
    Buffer.from(`{"openapi":"3.1.0","info":{"title":"${title}"},"paths":{"/a":{"get":{}}}}`, "latin1");
  expect((await init("\n")).stderr).toContain("the file is empty");
  expect((await init(titled("\x95\x5c"))).stderr).toContain("is not UTF-8 at line 1 column 37");
  expect(await init(titled("a"))).toMatchObject({ code: 0 });
});
