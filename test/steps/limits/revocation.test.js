import { expect, test } from "vitest";
import { addNotice, denialOf, loadNotices, sweepNotices } from "../../../src/storage/limiter/notices.ts";
import { memoryStorage } from "../../support/doubles.js";
import { KEYS, startGateway } from "../../support/gateway.js";
import { envelopeOf, eventually } from "../../support/http.js";

const elsewhere = ({ headers }) => ({ headers: { ...headers, "x-isolate": "2" } });

test.each([
  ["a limit", {}],
  ["credits alone", { rateLimit: false, cost: 1 }],
  [
    "a quota beside a limit by IP",
    { rateLimit: { limit: 99, window: "1m", by: "ip" }, plans: { team: { monthlyQuota: 99 } } },
  ],
  ["an observed limit", { observe: true }],
])("under %s, a change holds on the next request in an isolate that has the old records", async (_, config) => {
  const gateway = await startGateway({ auth: KEYS, ...config });
  for (const [index, [status, code, change]] of [
    [401, "invalid_api_key", ({ id }) => ["DELETE", `/keys/${id}`]],
    [403, "key_disabled", ({ id }) => ["PATCH", `/keys/${id}`, { disabled: true }]],
    [401, "expired_api_key", ({ id }) => ["POST", `/keys/${id}/rotate`]],
    [403, "account_suspended", ({ account }) => ["PUT", `/accounts/${account}`, { status: "suspended" }]],
  ].entries()) {
    const key = await gateway.issue({ account: `a${index}` });
    await gateway.admin("POST", `/accounts/${key.account}/credits`, { amount: 5 });
    if (config.plans) await gateway.admin("PUT", `/accounts/${key.account}`, { plan: "team" });
    expect((await gateway.send("/", elsewhere(key))).status).toBe(200);
    await gateway.admin(...change(key));
    const reads = (await gateway.calls())["GATEWAY_KV.get"];
    for (const path of ["/", "/_gateway/usage"]) envelopeOf(await gateway.send(path, elsewhere(key)), status, code);
    expect((await gateway.calls())["GATEWAY_KV.get"]).toBe(reads);
  }
  expect(gateway.received.length).toBe(4);
});

test("a pause that is lifted, and a rotation with grace, refuse nobody", async () => {
  const gateway = await startGateway({ auth: KEYS });
  const key = await gateway.issue();
  await gateway.send("/", elsewhere(key));
  for (const disabled of [true, false]) await gateway.admin("PATCH", `/keys/${key.id}`, { disabled });
  await gateway.admin("POST", `/keys/${key.id}/rotate`, { grace: "1h" });
  expect((await gateway.send("/", elsewhere(key))).status).toBe(200);
});

test("a revoked key's lease is not renewed, even while another key of its account stays busy", async () => {
  const gateway = await startGateway({
    auth: KEYS,
    rateLimit: { limit: 5000, window: "1m", by: "account", slack: 0.2 },
  });
  const [leaked, other] = [await gateway.issue(), await gateway.issue()];
  const round = async () => [
    (await gateway.send("/", elsewhere(other))).status,
    (await gateway.send("/", elsewhere(leaked))).status,
  ];
  for (let count = 0; count < 10; count++) await round();
  await gateway.admin("DELETE", `/keys/${leaked.id}`);
  await eventually(round).toEqual([200, 401]);
});

test("notices are bounded in number and in time, and no late one undoes a newer", () => {
  const storage = memoryStorage();
  const key = (id, more) => ({ key: { id, rev: 2, disabled: true, expiresAt: null, ...more } });
  const denial = (keyId, rev = 1) => denialOf(loadNotices(storage), { keyId, key: rev, account: 0 }, 0);
  for (let index = 0; index < 1100; index++) addNotice(storage, key(`k${index}`), 0);
  for (const notice of [
    key("a", { revoked: true }),
    key("a", { rev: 9, disabled: false }),
    key("b"),
    key("b", { rev: 1, disabled: false }),
  ])
    addNotice(storage, notice, 0);
  expect([loadNotices(storage).keys.length, denial("a", 9), denial("b"), denial("b", 2)]).toEqual([
    1000,
    "invalid_api_key",
    "key_disabled",
    undefined,
  ]);
  expect([sweepNotices(storage, 15 * 60_000), storage.rows.size]).toEqual([Number.POSITIVE_INFINITY, 0]);
});

test("a revocation holds at once for a key over an observed limit, and for a replay on a route with a cost", async () => {
  const gateway = await startGateway({
    auth: KEYS,
    routes: [
      { path: "/observed", observe: true, rateLimit: { limit: 1, window: "1h" } },
      { path: "/paid", rateLimit: false, cost: 1, idempotency: "required" },
    ],
  });
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 1 });
  const init = { method: "POST", headers: { ...key.headers, "x-isolate": "2", "idempotency-key": "k" } };
  const statuses = async () => [
    (await gateway.send("/observed", init)).status,
    (await gateway.send("/paid", init)).status,
  ];
  expect([await statuses(), await statuses()].flat()).toEqual([200, 200, 200, 200]);
  await gateway.admin("DELETE", `/keys/${key.id}`);
  expect(await statuses()).toEqual([401, 401]);
});
