import { expect, test } from "vitest";
import { cli } from "../support/command.js";
import { ADMIN_TOKEN, JOURNAL, KEYS, startGateway } from "../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually, tally } from "../support/http.js";

const HOSTILE = `=1+1,"';--\u202e`;

function origin({ url }, response) {
  if (url.startsWith("/crash"))
    return response.writeHead(500).end(`TypeError: \x1b[2J no cart for ${url}\n    at pay (/srv/pay.js:41:11)`);
  if (url.startsWith("/orders/")) return answerJson(response, 404, { message: `Order ${url.slice(8)} does not exist` });
  if (url === "/old") return answerJson(response, 422, { errors: { zip: ["is required"] } });
  answerJson(response, 200, {});
}

test("an operator finds out what became of a request, what is failing for whom, who uses what, and who changed it", async () => {
  const routes = [{ path: "/paid", cost: 2 }, { path: "/old", rewriteErrors: "opt-in" }, { path: "/*" }];
  const gateway = await startGateway({ auth: KEYS, routes }, { origin, runtime: JOURNAL });
  const run = async (...args) => (await cli(args, { env: { ADMIN_TOKEN, GATEWAY_URL: gateway.url } })).stdout;
  const read = async (path) => (await gateway.admin("GET", path)).json;
  const idOf = async (path, { headers }, more) =>
    (await gateway.send(path, { headers: { ...headers, ...more } })).headers["x-request-id"];
  const [acme, hostile, unused] = [
    await gateway.issue(),
    await gateway.issue({ account: HOSTILE }),
    await gateway.issue(),
  ];
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 10 });
  await tally(30, (index) => gateway.send(`/orders/${index}`, index < 25 ? acme : hostile));
  await tally(3, () => gateway.send("/paid", acme));
  const old = await idOf("/old", acme);
  await gateway.admin("DELETE", `/keys/${unused.id}`);
  const revoked = await idOf("/paid", unused);
  await gateway.send("/_gateway/admin/keys", { headers: auth("a-guess") });

  // From another isolate, so that it arrives by that isolate's own timer.
  const crash = await idOf("/crash?card=4242424242424242", acme, {
    "x-isolate": "2",
    "cf-connecting-ip": "203.0.113.9",
  });
  await eventually(() => read(`/requests/${crash}`)).toMatchObject({
    status: 500,
    endpoint: "GET /crash",
    address: "203.0.113.9",
    removed: expect.arrayContaining(["stack", "path"]),
  });
  const story = await run("explain", `"${crash}".`);
  expect(story).toMatch(
    /^Account acme \(key_\w+\) from 203.0.113.9 called GET \/crash at .*\nThe origin answered 500 .* no cart .*\nThe caller got 500 internal_error.*\nTaken out.*\nIt was not charged.\n$/,
  );
  expect(["\x1b", "4242", acme.key].filter((text) => story.includes(text))).toEqual([]);
  expect(await read(`/requests/${old}`)).toMatchObject({
    code: "body_validation_error",
    envelope: false,
    fields: ["zip"],
    removed: [],
  });
  expect(await read(`/requests/${revoked}`)).toMatchObject({
    code: "invalid_api_key",
    account: "acme",
    key_id: unused.id,
    reason: "the key is revoked",
  });
  const missing = async (id) => envelopeOf(await gateway.admin("GET", `/requests/${id}`), 404, "not_found").message;
  expect([await missing(await idOf("/fine", acme)), await missing(`req_${"0".repeat(26)}`)].join()).toMatch(
    /only counted.*too old/,
  );

  const { groups, unrecorded } = await read("/errors");
  expect([groups.length, unrecorded]).toEqual([5, 5]);
  expect(groups[0]).toMatchObject({
    message: "Order :n does not exist",
    count: 30,
    accounts: 2,
    is_new: true,
    refused: false,
  });
  expect(await read(`/errors/${groups[0].id}`)).toMatchObject({
    top_accounts: [{ account: "acme", count: 25 }, { count: 5 }],
  });
  const ofHostile = await read(`/errors?account=${encodeURIComponent(HOSTILE)}`);
  expect([ofHostile.groups.length, (await read(`/requests/${ofHostile.groups[0].sample_request_id}`)).account]).toEqual(
    [1, HOSTILE],
  );
  expect(await run("errors")).toMatch(/\[new; removed: stack.*5 requests had to be counted/s);
  const first = await read(`/requests?group=${groups[0].id}&limit=20`);
  const ids = [first, await read(`/requests?group=${groups[0].id}&cursor=${first.next_cursor}`)].flatMap(
    ({ requests }) => requests.map(({ request_id }) => request_id),
  );
  expect([new Set(ids).size, ids]).toEqual([25, ids.toSorted().reverse()]);

  expect((await read("/usage")).rows[0]).toMatchObject({
    name: "acme",
    requests: 32,
    errors: 27,
    refused: 1,
    credits: 6,
  });
  expect((await read("/usage?by=endpoint&account=acme")).rows.map(({ name }) => name)).toEqual([
    "GET /*",
    "GET /paid",
    "GET /crash",
    "GET /fine",
    "GET /old",
  ]);
  expect((await read("/usage?by=hour&until=2020-01-01")).rows).toEqual([]);
  expect(await run("usage", "--csv")).toContain(`\n"'=1+1,""';--?",5,5,0,0,`);
  const lastUses = (await read("/keys?account=acme")).keys.map(
    ({ last_used_at }) => Date.now() - Date.parse(last_used_at) < 120_000,
  );
  expect(lastUses).toEqual([true]);
  expect((await read(`/audit?key_id=${unused.id}`)).changes).toMatchObject([
    { action: "key_revoked", admin: "admin" },
    { action: "key_created" },
  ]);
  expect(await run("audit", "--limit", "2")).toMatch(/key_revoked.*credits_added.*amount: 10.*There are more/s);

  for (const path of ["/errors?since=soon", "/usage?by=1;DROP", "/requests?limit=0"])
    envelopeOf(await gateway.admin("GET", path), 400, "validation_error");
  envelopeOf(await gateway.admin("GET", "/audit?cursor=x"), 400, "invalid_cursor");
  await (await gateway.miniflare.getD1Database("GATEWAY_DB")).exec("UPDATE journal_meta SET version = 2");
  expect(envelopeOf(await gateway.admin("GET", "/errors"), 409, "conflict").message).toContain("version 2");
  expect([(await gateway.send("/fine", acme)).status, (await read("/keys?account=acme")).keys[0].last_used_at]).toEqual(
    [200, null],
  );
});

test("a path that was met before keeps its method's endpoint, and still hides a credential that is in it", async () => {
  const gateway = await startGateway({ auth: { mode: "format" } }, { origin, runtime: JOURNAL });
  const token = "lettersonlytoken";
  const headers = auth(token);
  await gateway.send(`/feed/${token}`);
  await gateway.send(`/feed/${token}`, { headers });
  for (const method of ["GET", "GET", "DELETE"]) await gateway.send("/cart", { method, headers });
  const { rows } = (await gateway.admin("GET", "/usage?by=endpoint")).json;
  expect(Object.fromEntries(rows.map(({ name, requests }) => [name, requests]))).toEqual({
    "GET /*": 1,
    "GET /feed/:id": 1,
    "GET /cart": 2,
    "DELETE /cart": 1,
  });
});
