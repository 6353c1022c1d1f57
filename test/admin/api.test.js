import { expect, test } from "vitest";
import { ADMIN_TOKEN, KEYS, startGateway } from "../support/gateway.js";
import { auth, envelopeOf, eventually, pathsOf, randomKey, tally } from "../support/http.js";

test("the admin API needs its token, and does not exist without one", async () => {
  const gateway = await startGateway({ auth: KEYS });
  envelopeOf(await gateway.send("/_gateway/admin/keys"), 401, "missing_authorization");
  for (const token of [`${ADMIN_TOKEN}x`, ADMIN_TOKEN.slice(0, -1), (await gateway.issue()).key]) {
    envelopeOf(await gateway.admin("GET", "/keys", undefined, auth(token)), 401, "invalid_token");
  }
  const without = await startGateway({ auth: KEYS }, { vars: { ADMIN_TOKEN: "" } });
  envelopeOf(await without.admin("GET", "/keys"), 404, "not_found");
});

test("a key can be paused, expired, rotated and revoked, and is stored and logged only as a hash", async () => {
  const gateway = await startGateway({ auth: { ...KEYS, prefix: ["sk_live_", "sk_test_"], pattern: "^legacy-\\d+$" } });
  const key = await gateway.issue({
    key: `sk_test_${"a1".repeat(16)}`,
    scopes: ["a"],
    expires_at: "2999-01-01T01:00:00+01:00",
  });
  await gateway.admin("PATCH", `/keys/${key.id}`, { disabled: true });
  envelopeOf(await gateway.send("/", key), 403, "key_disabled");
  expect((await gateway.admin("PATCH", `/keys/${key.id}`, { disabled: false })).json).toMatchObject({
    scopes: ["a"],
    expires_at: "2999-01-01T00:00:00.000Z",
  });

  const rotate = async (json) => (await gateway.admin("POST", `/keys/${key.id}/rotate`, json)).json;
  const second = await rotate({ grace: "1h" });
  expect((await gateway.send("/", key)).status).toBe(200);
  const third = await rotate();
  envelopeOf(await gateway.send("/", key), 401, "expired_api_key");
  for (const next of [second, third])
    expect(next).toMatchObject({
      key: expect.stringMatching(/^sk_test_\w{32}$/),
      scopes: ["a"],
      expires_at: key.expires_at,
    });

  const legacy = await gateway.issue({ key: "legacy-123456789" });
  expect((await gateway.send("/", legacy)).status).toBe(200);
  for (let twice = 0; twice < 2; twice++)
    expect((await gateway.admin("DELETE", `/keys/${legacy.id}`)).status).toBe(204);
  envelopeOf(await gateway.send("/", legacy), 401, "invalid_api_key");

  await eventually(() => gateway.logs("admin_change").map(({ action }) => action)).toEqual(
    ["imported", "updated", "updated", "rotated", "rotated", "imported", "revoked"].map((action) => `key_${action}`),
  );
  const kv = await gateway.miniflare.getKVNamespace("GATEWAY_KV");
  const stored = await Promise.all((await kv.list()).keys.map(async ({ name }) => name + (await kv.get(name))));
  const everything = [...stored, ...gateway.lines, (await gateway.admin("GET", "/keys")).text].join();
  for (const secret of [key.key, second.key, third.key, legacy.key, ADMIN_TOKEN])
    expect(everything).not.toContain(secret.slice(8));
});

test.each([
  ["its grace has ended", "0s", () => {}],
  ["its successor has lost a scope", "1h", (admin, path) => admin("PATCH", path, { scopes: [] })],
  ["its successor is disabled", "1h", (admin, path) => admin("PATCH", path, { disabled: true })],
  ["its successor is revoked", "1h", (admin, path) => admin("DELETE", path)],
  ["its successor has been rotated", "1h", (admin, path) => admin("POST", `${path}/rotate`, {})],
])("a key cannot be rotated again once %s", async (_, grace, change) => {
  const gateway = await startGateway({ auth: KEYS });
  const old = await gateway.issue({ scopes: ["admin"] });
  const { json: successor } = await gateway.admin("POST", `/keys/${old.id}/rotate`, { grace });
  await change(gateway.admin, `/keys/${successor.id}`);
  const again = await gateway.admin("POST", `/keys/${old.id}/rotate`, {});
  expect(envelopeOf(again, 409, "conflict").details).toEqual({ successor: successor.id });
});

test("concurrent changes all apply, even when KV serves a stale copy, and none brings a revoked key back", async () => {
  const gateway = await startGateway({ auth: KEYS });
  const key = await gateway.issue();
  const patch = (json) => gateway.admin("PATCH", `/keys/${key.id}`, json);
  const putStored = async (text) => (await gateway.miniflare.getKVNamespace("GATEWAY_KV")).put(`key:${key.id}`, text);
  const original = await (await gateway.miniflare.getKVNamespace("GATEWAY_KV")).get(`key:${key.id}`);
  expect(await tally(2, (index) => patch([{ scopes: ["a"] }, { tenants: ["t"] }][index]))).toEqual({ 200: 2 });
  await putStored(original);
  await gateway.crash();
  expect((await patch({ expires_at: null })).json).toMatchObject({ scopes: ["a"], tenants: ["t"] });

  await gateway.admin("DELETE", `/keys/${key.id}`);
  envelopeOf(await patch({ disabled: false }), 404, "not_found");
  envelopeOf(await gateway.admin("POST", `/keys/${key.id}/rotate`), 404, "not_found");
  expect(
    envelopeOf(await gateway.admin("POST", "/keys", { account: "acme", key: key.key }), 409, "conflict").details
      .revoked,
  ).toBe(true);
  await putStored(original);
  await gateway.crash();
  envelopeOf(await gateway.send("/", key), 401, "invalid_api_key");
});

test("a store that fails gives a retryable 503, and the change can be made afterwards", async () => {
  const gateway = await startGateway({ auth: KEYS });
  const key = await gateway.issue();
  for (const fault of ["GATEWAY_KV.put", "LIMITER"]) {
    const response = await gateway.admin("PATCH", `/keys/${key.id}`, { disabled: true }, { "x-fault": fault });
    expect(envelopeOf(response, 503, "service_unavailable").details.retry_after).toBe(1);
  }
  expect((await gateway.send("/", key)).status).toBe(200);
  expect((await gateway.admin("PATCH", `/keys/${key.id}`, { disabled: true })).status).toBe(200);
});

test("lists are paged by account, and a cursor fits only its own list", async () => {
  const gateway = await startGateway({ auth: KEYS });
  const ids = [];
  for (const account of ["a", "a", "a", "a:b"]) ids.push((await gateway.issue({ account })).id);
  const first = (await gateway.admin("GET", "/keys?account=a&limit=2")).json;
  const second = (await gateway.admin("GET", `/keys?account=a&limit=2&cursor=${first.next_cursor}`)).json;
  expect([[...first.keys, ...second.keys].map(({ id }) => id).sort(), second.next_cursor]).toEqual([
    ids.slice(0, 3).sort(),
    null,
  ]);
  for (const query of [
    "account=a&cursor=nonsense",
    "account=a&cursor=%00%FF%FF",
    `account=a:b&cursor=${first.next_cursor}`,
  ]) {
    envelopeOf(await gateway.admin("GET", `/keys?${query}`), 400, "invalid_cursor");
  }
});

test("bad input gets an envelope that names it", async () => {
  const gateway = await startGateway({ auth: KEYS });
  const faults = async (...args) => pathsOf(envelopeOf(await gateway.admin(...args), 422, "body_validation_error"));
  expect(await faults("POST", "/keys", { account: "a\nb", scopes: ["a b"], expires_at: "soon", scope: 1 })).toEqual([
    "account",
    "expires_at",
    "scope",
    "scopes.0",
  ]);
  expect(await faults("POST", "/keys", { account: "a", key: "wrong-shape" })).toEqual(["key"]);
  for (const account of [".", ".."]) expect(await faults("POST", "/keys", { account })).toEqual(["account"]);
  const cut = { amount: 1, reference: "gift 🎁".slice(0, 6) };
  expect(await faults("POST", "/accounts/a/credits", cut)).toEqual(["reference"]);
  expect(await faults("PUT", "/accounts/a", { plan: "constructor" })).toEqual(["plan"]);
  for (const amount of [0, 1.5, "5", 2 ** 53 - 1])
    expect(await faults("POST", "/accounts/a/credits", { amount })).toEqual(["amount"]);
  envelopeOf(
    await gateway.admin("PUT", "/accounts/a", { status: "suspended" }, { "content-type": "text/plain" }),
    415,
    "unsupported_media_type",
  );
  envelopeOf(await gateway.admin("PUT", `/accounts/${"x".repeat(600)}`, {}), 400, "validation_error");
  envelopeOf(await gateway.admin("GET", "/keys?limit=0"), 400, "validation_error");
  for (const [method, path] of [
    ["GET", "/accounts/nobody"],
    ["DELETE", `/keys/${randomKey()}`],
    ["GET", ""],
  ])
    envelopeOf(await gateway.admin(method, path), 404, "not_found");
  expect(await gateway.admin("PUT", "/keys", {})).toMatchObject({ status: 405, headers: { allow: "GET, POST" } });
  const expired = await gateway.issue({ account: "a/b|c", expires_at: "2020-01-01T00:00:00Z" });
  expect(envelopeOf(await gateway.admin("POST", `/keys/${expired.id}/rotate`), 409, "conflict").message).toMatch(
    /later expires_at/,
  );
  expect((await gateway.admin("GET", "/accounts/a%2Fb%7Cc")).json).toEqual({
    id: "a/b|c",
    quota_limit: null,
    plan: null,
    status: "active",
    credits: 0,
    quota_used: 0,
  });
});

test("no change depends on KV having caught up", async () => {
  const gateway = await startGateway({ auth: KEYS, plans: { team: {} } });
  const key = await gateway.issue();
  await gateway.admin("PUT", "/accounts/acme", { plan: "team" });
  const stale = async (method, path, json) => {
    await gateway.crash();
    return gateway.admin(method, path, json, { "x-fault": "GATEWAY_KV.get is stale" });
  };
  expect((await stale("PUT", "/accounts/acme", { status: "active" })).json.plan).toBe("team");
  expect((await stale("DELETE", `/keys/${key.id}`)).status).toBe(204);
  envelopeOf(await stale("POST", `/keys/${key.id}/rotate`), 404, "not_found");
  expect((await stale("POST", "/keys", { account: "acme", key: key.key })).json.error.details.revoked).toBe(true);
  envelopeOf(await gateway.send("/", key), 401, "invalid_api_key");
});

test("a key can be revoked while the locks are out of reach", async () => {
  const gateway = await startGateway({ auth: KEYS });
  const key = await gateway.issue();
  expect((await gateway.admin("DELETE", `/keys/${key.id}`, undefined, { "x-fault": "LIMITER" })).status).toBe(204);
  envelopeOf(await gateway.send("/", key), 401, "invalid_api_key");
});

test("a list takes two reads, and reads on past an empty page", async () => {
  const gateway = await startGateway({ auth: KEYS });
  await tally(12, () => gateway.issue());
  const before = (await gateway.calls())["GATEWAY_KV.get"];
  const headers = { "x-fault": "GATEWAY_KV.list starts empty" };
  expect((await gateway.admin("GET", "/keys", undefined, headers)).json.keys.length).toBe(12);
  expect((await gateway.calls())["GATEWAY_KV.get"] - before).toBe(2);
  expect((await gateway.admin("GET", "/accounts/acme", undefined, headers)).status).toBe(200);
});
