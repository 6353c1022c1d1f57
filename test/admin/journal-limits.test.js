import { expect, test } from "vitest";
import { connectTo } from "../../src/admin-client/client.ts";
import { createConsole } from "../../src/console/app.ts";
import { cli } from "../support/command.js";
import { ADMIN_TOKEN, JOURNAL, KEYS, startGateway } from "../support/gateway.js";
import { answerJson, envelopeOf, tally } from "../support/http.js";

async function said({ url }, ...args) {
  const { stdout, stderr } = await cli(args, { env: { ADMIN_TOKEN, GATEWAY_URL: url } });
  return stdout + stderr;
}

async function consolePage({ url }, path) {
  const app = createConsole({ admin: connectTo(url, ADMIN_TOKEN), host: "gateway", secret: "s", port: 1 });
  return (await app.request(`http://127.0.0.1:1/s${path}`, { headers: { host: "127.0.0.1:1" } })).text();
}

test("each reader of a paused journal says so", async () => {
  const gateway = await startGateway({ auth: KEYS, journal: { dailyRows: 60 } }, { runtime: JOURNAL });
  await tally(20, () => gateway.send("/"));
  const id = (await gateway.send("/")).headers["x-request-id"];
  for (const path of ["/requests", "/errors", "/usage"])
    expect(Date.parse((await gateway.admin("GET", path)).json.paused_at)).toBeGreaterThan(0);
  expect((await gateway.admin("GET", "/usage?since=2020-01-01&until=2020-01-02")).json.paused_at).toBe(undefined);
  const commands = [
    ["errors"],
    ["usage"],
    ["usage", "--csv"],
    ["explain", id],
    ["audit"],
    ["keys", "list"],
    ["keys", "list", "--unused", "1d"],
    ["report", "--url", gateway.url],
  ];
  const pages = ["/", "/errors", "/errors/grp_0", "/requests", `/requests/${id}`, "/changes", "/going-live"];
  const texts = await Promise.all([
    ...commands.map((args) => said(gateway, ...args)),
    ...pages.map((path) => consolePage(gateway, path)),
  ]);
  expect(texts.filter((text) => !text.includes("journal.dailyRows"))).toEqual([]);
  expect(gateway.logs("journal_paused")).toMatchObject([{ daily_rows: 60 }]);
});

/** A gateway whose database refuses each statement that matches. */
function refusing(pattern) {
  const app = `{ fetch(request, env, context) {
    const db = env.GATEWAY_DB;
    const check = (sql) => {
      if (${pattern}.test(sql)) throw new Error("D1_ERROR: daily limit exceeded for sk_0123456789abcdef.");
      return db.prepare(sql);
    };
    return app.fetch(request, { ...env, GATEWAY_DB: { prepare: check, batch: (list) => db.batch(list) } }, context);
  } }`;
  return startGateway({ auth: KEYS }, { app, runtime: JOURNAL });
}

test.each([
  ["as it is opened", /./],
  ["a later query", /WHERE (true|hour|id|used_at|\(record)/],
])("when D1 refuses %s, each read gives the masked cause", async (_, pattern) => {
  const gateway = await refusing(pattern);
  const reads = ["/errors", "/usage", "/requests", "/requests/req_1", "/audit", "/evidence", "/keys?unused=1d"];
  for (const path of reads) {
    const { message } = envelopeOf(await gateway.admin("GET", path), 503, "service_unavailable");
    expect(message).toBe("The journal cannot be read: D1_ERROR: daily limit exceeded for [redacted].");
  }
});

test("a journal that cannot say whether it has paused stops only a list of unused keys", async () => {
  const gateway = await refusing(/max\(paused_at\)/);
  const { id } = await gateway.issue();
  expect((await gateway.admin("GET", "/keys")).json.keys).toMatchObject([{ id }]);
  envelopeOf(await gateway.admin("GET", "/keys?unused=1d"), 503, "service_unavailable");
});

test("when D1 refuses only to write, the command line gives the cause beside the figures", async () => {
  const gateway = await refusing(/INSERT INTO journal_requests/);
  await gateway.send("/");
  expect(await said(gateway, "errors")).toMatch(/Nothing failed.*cannot be written.*daily limit exceeded/s);
});

test.each([
  ["/usage?by=account", "rows", ({ name }) => name],
  ["/usage?by=key", "rows", ({ account }) => account],
  ["/usage?by=endpoint", "rows", ({ name }) => name.at(-1)],
  ["/errors?hours=true", "groups", ({ endpoint }) => endpoint.at(-1)],
])("pages of %s keep the first one's order under traffic", async (path, member, nameOf) => {
  const origin = (_, response) => answerJson(response, 400, {});
  const gateway = await startGateway({ auth: KEYS }, { origin, runtime: JOURNAL });
  const names = [..."edcba"];
  const keys = {};
  for (const account of names) keys[account] = await gateway.issue({ account });
  const call = (name, times) => tally(times, () => gateway.send(`/${name}`, keys[name]));
  for (const [place, name] of names.entries()) await call(name, names.length - place);
  const seen = [];
  for (let cursor = ""; cursor !== null; ) {
    const { json } = await gateway.admin("GET", `${path}&limit=2&cursor=${cursor}`);
    seen.push(...json[member].map(nameOf));
    cursor = json.next_cursor;
    await call("a", 6);
  }
  expect(seen).toEqual(names);
});

test("a list goes on past its snapshot, without one, and from an earlier release's cursor", async () => {
  const gateway = await startGateway({}, { runtime: JOURNAL });
  const read = async (query) => (await gateway.admin("GET", `/usage?by=endpoint&${query}`)).json;
  await read("");
  const db = await gateway.miniflare.getD1Database("GATEWAY_DB");
  const hour = Date.now() - (Date.now() % 3_600_000);
  await db.exec(
    `WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT 2500) INSERT INTO journal_endpoints SELECT ${hour}, format('%0300d', i), 2500 - i${", 0".repeat(15)} FROM n`,
  );
  const first = await read("limit=1");
  const places = async (cursor) => {
    if (cursor === null) return [];
    const { rows, next_cursor } = await read(`limit=700&cursor=${cursor}`);
    return [...rows.map(({ name }) => Number(name)), ...(await places(next_cursor))];
  };
  const rest = Array.from({ length: 2499 }, (_, index) => index + 1);
  expect(await places(first.next_cursor)).toEqual(rest);
  await db.exec("DELETE FROM journal_snapshots");
  expect(await places(first.next_cursor)).toEqual(rest);
  expect(await places("1")).toEqual(rest);
  envelopeOf(await gateway.admin("GET", "/usage?cursor=1.x"), 400, "invalid_cursor");
});
