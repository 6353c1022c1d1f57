import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli } from "../support/command.js";
import { ADMIN_TOKEN, JOURNAL, KEYS, scratch, startGateway } from "../support/gateway.js";
import { auth, envelopeOf, eventually } from "../support/http.js";

const sha256 = (text) => createHash("sha256").update(text).digest("hex");
const CONFIG = {
  auth: KEYS,
  plans: { team: { monthlyQuota: 100 } },
  routes: [{ path: "/paid", cost: 7 }, { path: "/*" }],
};
const run = (gateway, ...words) => cli([...words, "--url", gateway.url], { env: { ADMIN_TOKEN } });
const credit = (gateway, account, amount, reference) =>
  gateway.admin("POST", `/accounts/${account}/credits`, { amount, reference });

/** What the first release stored, and what the second added to it. Neither put "unlisted" in any index. */
async function seedReleasedRecords(gateway) {
  const kv = await gateway.miniflare.getKVNamespace("GATEWAY_KV");
  const keys = ["a", "b"].map((letter) => `sk_${letter.repeat(32)}`);
  const first = {
    v: 1,
    rev: 2,
    account: "early",
    name: "Zoë",
    prefix: "sk_",
    scopes: ["a"],
    tenants: [],
    disabled: false,
    expiresAt: null,
    createdAt: 1,
  };
  for (const [index, more] of [{}, { rateLimit: { limit: 5, window: "1m" }, graced: { expiresAt: null } }].entries()) {
    const hash = sha256(keys[index]);
    await kv.put(`key:key_${hash.slice(0, 24)}`, JSON.stringify({ ...first, hash, ...more }));
    await kv.put(`account-key:${sha256("early")}:key_${hash.slice(0, 24)}`, '{"v":1}');
  }
  const topUps = Array.from({ length: 450 }, (_, index) => [`top-up:invoice-${index}`, { v: 1, amount: 1, at: 1 }]);
  const open = ["hold:01", { v: 1, cost: 3, until: Date.UTC(2999, 0) }];
  await (await gateway.object("LIMITER", "account:early")).seed([["balance", { v: 1, credits: 7 }], open, ...topUps]);
  for (const id of ["unlisted", "read"])
    await (await gateway.object("LIMITER", `account:${id}`)).seed([["balance", { v: 1, credits: 4 }]]);
  return keys;
}

async function accountsOf(gateway, limit) {
  const accounts = [];
  for (let cursor = ""; cursor !== null; ) {
    const { json } = await gateway.admin("GET", `/accounts?limit=${limit}&cursor=${cursor}`);
    expect(json.accounts.length).toBeLessThanOrEqual(limit);
    accounts.push(...json.accounts);
    cursor = json.next_cursor;
  }
  return accounts.sort((a, b) => a.id.localeCompare(b.id));
}

test("a backup of this release's records and earlier ones' restores whole, and overwrites nothing", async () => {
  const [old, fresh] = [await startGateway(CONFIG), await startGateway(CONFIG)];
  const [file, ids] = ["backup", "ids"].map((name) => join(scratch(), name));
  const early = await seedReleasedRecords(old);
  const [tied, revoked, later] = [
    await old.issue({ allowed_ips: ["203.0.113.0/24"] }),
    await old.issue(),
    await old.issue(),
  ];
  await old.issue({ account: "keyed" });
  await old.admin("DELETE", `/keys/${revoked.id}`);
  await old.admin("PUT", "/accounts/acme", { plan: "team" });
  await credit(old, "acme", 100, "invoice");
  await credit(old, "funded", 1, "invoice");
  await old.send("/paid", later);
  await old.admin("GET", "/accounts/read");
  for (const limit of [1, 2, 100])
    expect((await accountsOf(old, limit)).map(({ id }) => id)).toEqual(["acme", "early", "funded", "keyed", "read"]);

  writeFileSync(ids, "\ufeffunlisted\r\ntypo\r\n");
  expect((await run(old, "backup", file, "--accounts", ids)).stdout).toMatch(
    /6 keys, 6 accounts and 452 top-up.*not at one instant.*account typo/s,
  );
  for (const key of [...early, tied.key]) expect(readFileSync(file, "utf8")).not.toContain(key);
  expect((await run(fresh, "restore", file, "--dry-run")).stdout).toMatch(/^Would restore .*6 keys/);
  expect(await accountsOf(fresh, 100)).toEqual([]);

  await credit(fresh, "funded", 50, "here");
  expect((await run(fresh, "restore", file)).stdout).toMatch(/balance +funded +differs/);
  const expected = { early: { credits: 10 }, funded: { credits: 50 } };
  expect(await accountsOf(fresh, 100)).toEqual(
    (await accountsOf(old, 100)).map((account) => ({ ...account, ...expected[account.id] })),
  );
  expect((await fresh.admin("GET", "/keys?revoked=true")).json).toEqual(
    (await old.admin("GET", "/keys?revoked=true")).json,
  );
  for (const index of [0, 250, 449])
    expect((await credit(fresh, "early", 1, `invoice-${index}`)).json.applied).toBe(false);
  expect((await fresh.send("/", { headers: auth(early[1]) })).headers["x-ratelimit-limit"]).toBe("5");
  envelopeOf(await fresh.send("/", tied), 403, "ip_not_allowed");
  envelopeOf(await fresh.send("/", revoked), 401, "invalid_api_key");

  await fresh.send("/paid", later);
  await fresh.admin("DELETE", `/keys/${later.id}`);
  const again = JSON.parse((await run(fresh, "restore", file, "--json")).stdout);
  expect(again.restored).toEqual({});
  expect(
    again.kept
      .filter(({ outcome }) => outcome === "differs")
      .map(({ id }) => id)
      .sort(),
  ).toEqual(["acme", "acme", "funded", later.id]);
  envelopeOf(await fresh.send("/", later), 401, "invalid_api_key");
});

test("a backup restores though an earlier release stored references with half a character", async () => {
  const [old, fresh] = [await startGateway(CONFIG), await startGateway(CONFIG)];
  const file = join(scratch(), "backup");
  await credit(old, "acme", 30, "whole");
  const cut = ["gift \ud83c", "gift \ud83d", `${"x".repeat(254)}\ud83c`];
  await (await old.object("LIMITER", "account:acme")).seed(
    cut.map((reference) => [`top-up:${reference}`, { v: 1, amount: 10, at: 1 }]),
  );
  expect(await run(old, "backup", file)).toMatchObject({ code: 0 });
  expect(await run(fresh, "restore", file)).toMatchObject({ code: 0 });
  expect((await credit(fresh, "acme", 30, "whole")).json).toMatchObject({ credits: 30, applied: false });
});

test("the references of a restore that was cut off do not join another backup's balance", async () => {
  const gateway = await startGateway(CONFIG);
  const restore = (backup, ...records) =>
    gateway.admin("POST", `/restore?backup=${backup}`, { records, dry_run: false });
  const topUp = (reference) => ({ type: "top_up", account: "acme", reference, amount: 5, at: 1 });
  await restore("0000000000000001", topUp("both"), topUp("only in the first"));
  await restore("0000000000000002", topUp("both"));
  await restore("0000000000000002", { type: "account", id: "acme", settings: null, credits: 5, usage: null });
  expect((await credit(gateway, "acme", 5, "both")).json).toMatchObject({ credits: 5, applied: false });
  expect((await credit(gateway, "acme", 5, "only in the first")).json).toMatchObject({ credits: 10, applied: true });
});

test("corrections that race with paid requests lose no credit, and say what they did", async () => {
  const gateway = await startGateway(CONFIG);
  const key = await gateway.issue();
  expect((await credit(gateway, "acme", 100, "invoice")).json).toEqual({ credits: 100, applied: true, created: false });
  const answers = await Promise.all(
    Array.from({ length: 30 }, (_, index) =>
      index % 2 ? gateway.send("/paid", key) : credit(gateway, "acme", -7, `${index}`),
    ),
  );
  expect(answers.filter(({ status }) => status === 200)).toHaveLength(14);
  expect((await gateway.admin("GET", "/accounts/acme")).json.credits).toBe(2);
  expect((await run(gateway, "credits", "add", "globx", "9", "--reference", "r")).stdout).toMatch(
    /Created the account globx/,
  );
  expect((await run(gateway, "credits", "add", "globx", "9", "--reference", "r")).stdout).toMatch(
    /r had been used already/,
  );
  expect((await run(gateway, "credits", "remove", "globx", "9")).stdout).toMatch(/^credits +0\n$/);
  expect(
    gateway
      .logs("admin_change")
      .filter(({ account }) => account === "globx")
      .map(({ action }) => action),
  ).toEqual(["credits_added", "credits_removed"]);
  envelopeOf(await credit(gateway, "nobody", -1, "r"), 409, "conflict");
  expect((await run(gateway, "accounts", "list")).stdout).toMatch(/\nacme .*\nglobx .*\n$/);
});

test("named admins, a successor that the origin knows, and keys that nobody uses", async () => {
  const [ops, desk] = ["ops", "desk"].map((name) => `${name}-0123456789abcdef0123456789abcdef`);
  const admins = { ops: { token: ops }, desk: { token: desk, role: "read" } };
  const gateway = await startGateway({ auth: { ...KEYS, forward: true }, admins }, { runtime: JOURNAL });
  const [key, idle] = [await gateway.issue({ allowed_ips: ["127.0.0.1"] }), await gateway.issue()];
  for (const [method, path] of [
    ["POST", "/keys"],
    ["GET", "/backup/keys"],
    ["GET", "/backup/accounts/"],
    ["DELETE", `/keys/${key.id}`],
  ])
    envelopeOf(await gateway.admin(method, path, undefined, auth(desk)), 403, "forbidden");
  const successor = `sk_${"s".repeat(32)}`;
  const rotate = (id, json) => gateway.admin("POST", `/keys/${id}/rotate`, json, auth(ops));
  envelopeOf(await rotate(key.id, { key: "short" }), 422, "body_validation_error");
  envelopeOf(await rotate(key.id, { key: idle.key }), 409, "conflict");
  const { json } = await rotate(key.id, { key: successor });
  expect([json.allowed_ips, json.warning]).toEqual([["127.0.0.1"], undefined]);
  expect((await gateway.send("/", { headers: { ...auth(successor), "cf-connecting-ip": "127.0.0.1" } })).status).toBe(
    200,
  );
  expect((await rotate(idle.id, {})).json.warning).toMatch(/origin has never heard/);
  const unused = async (since) =>
    (await gateway.admin("GET", `/keys?unused=${since}`, undefined, auth(desk))).json.keys.map(({ id }) => id);
  expect([await unused("90d"), await unused("0s")]).toEqual([[], expect.arrayContaining([idle.id])]);
  const [used, forgotten] = await seedReleasedRecords(gateway);
  await gateway.send("/", { headers: auth(used) });
  expect((await run(gateway, "keys", "list", "--unused", "90d")).stdout).toMatch(
    new RegExp(`^id .*\\nkey_${sha256(forgotten).slice(0, 24)} .*\\n\\nUse is known only from`),
  );

  await gateway.send(`/${desk}`);
  await eventually(() => gateway.logs("request_failed").at(-1).path).toBe("/[redacted]");
  expect((await gateway.admin("GET", `/audit?key_id=${key.id}`)).json.changes.map(({ admin }) => admin)).toEqual([
    "ops",
    "admin",
  ]);
  for (const [token, mistake] of [
    ["weak", /32 random/],
    [ADMIN_TOKEN, /also the token of admin/],
  ]) {
    await gateway.crash({ admins: { ops: { token } } });
    envelopeOf(await gateway.send("/_gateway/health"), 500, "internal_error");
    await eventually(() => gateway.logs("request_failed").at(-1).config_error).toMatch(mistake);
  }
});
