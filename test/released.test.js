// What a release promises to every later one. Add to these values; never change them.
import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { JOURNAL, KEYS, startGateway } from "./support/gateway.js";
import { auth, envelopeOf, eventually } from "./support/http.js";

const sha256 = (text) => createHash("sha256").update(text).digest("hex");
const idOf = (key) => `key_${sha256(key).slice(0, 24)}`;

/** Stores a format 1 record of `answer`, for the account acme, the key "k" and the body `{}`. */
async function seedAnswer(gateway, requestLine, answer) {
  const fingerprint = sha256(`${requestLine} ${sha256("{}")}`);
  const record = {
    v: 1,
    state: "done",
    fingerprint,
    holder: "req_1",
    leaseEnd: 0,
    expiresAt: Date.UTC(2999, 0),
    charge: { id: "01", forgetAt: 0 },
    inherited: false,
    answer,
  };
  await (await gateway.object("IDEMPOTENCY", sha256('["account:acme","k"]'))).seed([["record", record]]);
}

test("the package exports these names and no others", async () => {
  const gateway = await startGateway({}, { app: "{ fetch: () => Response.json(Object.keys(gateway).sort()) }" });
  expect((await gateway.send("/")).json).toEqual(["IdempotencyStore", "Limiter", "createGateway"]);
});

test("records in format 1 open whole", async () => {
  const routes = [{ path: "/own", methods: ["GET"], rateLimit: { limit: 9, window: "1h" } }, { path: "/*" }];
  const gateway = await startGateway({
    auth: KEYS,
    idempotency: "optional",
    plans: { team: { monthlyQuota: 100 } },
    routes,
  });
  const [key, revoked] = ["a", "b"].map((letter) => `sk_${letter.repeat(32)}`);
  const now = Date.now();
  const later = Date.UTC(2999, 0);

  const kv = await gateway.miniflare.getKVNamespace("GATEWAY_KV");
  const terms = {
    v: 1,
    rev: 1,
    account: "acme",
    name: "ci",
    prefix: "sk_",
    scopes: ["a"],
    tenants: ["t"],
    disabled: false,
    expiresAt: null,
    createdAt: 0,
  };
  for (const [name, record] of [
    ...[key, revoked].map((token) => [`key:${idOf(token)}`, { ...terms, hash: sha256(token) }]),
    [`revoked:${idOf(revoked)}`, { v: 1, rev: 1, revokedAt: 0 }],
    [`account-key:${sha256("acme")}:${idOf(key)}`, { v: 1 }],
    ["account:acme", { v: 1, rev: 3, plan: "team", status: "active" }],
  ]) {
    await kv.put(name, JSON.stringify(record));
  }
  const counter = { v: 1, window: 3_600_000, stamps: [now + 600_000], counts: [5], leases: [] };
  await (await gateway.object("LIMITER", "account:acme")).seed([
    [`rate:${idOf(key)} default`, counter],
    [`rate:${idOf(key)} GET /own`, counter],
    ["usage", { v: 1, month: later, used: 40, leased: 0 }],
    ["balance", { v: 1, credits: 7 }],
    ["hold:01", { v: 1, cost: 3, until: 0 }],
    ["top-up:invoice-1", { v: 1, amount: 10, at: 0 }],
  ]);
  const answer = { status: 201, headers: [["location", "/orders/1"]], body: new TextEncoder().encode("stored") };
  await seedAnswer(gateway, "POST /orders?a", answer);

  expect(
    await gateway.send("/orders?a", { json: {}, headers: { ...auth(key), "idempotency-key": "k" } }),
  ).toMatchObject({
    status: 201,
    text: "stored",
    headers: { location: "/orders/1", "x-ratelimit-remaining": "594" },
  });
  expect((await gateway.send("/own", { headers: auth(key) })).headers["x-ratelimit-remaining"]).toBe("3");
  envelopeOf(await gateway.send("/", { headers: auth(revoked) }), 401, "invalid_api_key");
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 10, reference: "invoice-1" });
  expect((await gateway.admin("GET", "/accounts/acme")).json).toMatchObject({
    plan: "team",
    credits: 10,
    quota_used: 42,
  });
  expect((await gateway.admin("GET", "/keys?account=acme")).json.keys).toMatchObject([
    { id: idOf(key), name: "ci", scopes: ["a"], tenants: ["t"] },
  ]);
});

test("during a deploy, limits and credits hold against an object that knows only the first release's calls", async () => {
  const limiter = `class extends gateway.Limiter {
    changeCredits() {
      throw new TypeError('The RPC receiver does not implement the method "changeCredits".');
    }
    take({ rate, quota, lease, leftover }) {
      const { at, ...result } = super.take({ rate, quota, lease, leftover });
      return result;
    }
  }`;
  const rateLimit = [
    { limit: 5, window: "1h" },
    { limit: 2, window: "1m" },
  ];
  const gateway = await startGateway({ auth: KEYS, cost: 1, rateLimit }, { limiter });
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 9 });
  const responses = [];
  for (let count = 0; count < 4; count++) responses.push(await gateway.send("/", key));
  expect(responses.map(({ status }) => status)).toEqual([200, 200, 429, 429]);
  expect((await gateway.send("/_gateway/usage", key)).json.credits).toBe(7);
  await gateway.crash({ auth: KEYS, rateLimit: rateLimit[0] });
  expect((await gateway.send("/", key)).headers["x-ratelimit-remaining"]).toBe("2");
});

test("during a deploy, each change is made and recorded once against an object that takes no audit entry", async () => {
  const limiter = `class extends gateway.Limiter {
    lock(holder) {
      const { locked, latest } = super.lock(holder);
      return { locked, latest };
    }
    changeCredits(change) {
      const { isLogged, ...result } = super.changeCredits(change);
      return result;
    }
    unlock(holder, written) {
      super.unlock(holder, written);
    }
    commitEdit() {
      throw new TypeError('The RPC receiver does not implement the method "commitEdit".');
    }
    keepEntry() {
      throw new TypeError('The RPC receiver does not implement the method "keepEntry".');
    }
  }`;
  const gateway = await startGateway({ auth: KEYS }, { limiter, runtime: JOURNAL });
  const old = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 9, reference: "r" });
  const { json: successor } = await gateway.admin("POST", `/keys/${old.id}/rotate`, {});
  expect((await gateway.send("/", { headers: auth(successor.key) })).status).toBe(200);
  await gateway.admin("DELETE", `/keys/${successor.id}`);
  envelopeOf(await gateway.send("/", old), 401, "expired_api_key");
  envelopeOf(await gateway.send("/", { headers: auth(successor.key) }), 401, "invalid_api_key");
  const actions = ["key_created", "credits_added", "key_rotated", "key_revoked"];
  await eventually(() => gateway.logs("admin_change").map(({ action }) => action)).toEqual(actions);
  expect((await gateway.admin("GET", "/audit")).json.changes.map(({ action }) => action)).toEqual(actions.toReversed());
});

test("a commit and an audit entry that wait in an object are finished", async () => {
  const gateway = await startGateway({ auth: KEYS }, { runtime: JOURNAL });
  const now = Date.now();
  const text = JSON.stringify({ v: 1, rev: 1, plan: null, status: "suspended", listedAt: now });
  const unfinished = { id: "1", writes: [{ name: "account:acme", text }], at: now };
  const change = { action: "account_updated", admin: "ops", address: null, account: "acme", status: "suspended" };
  const id = "0".repeat(27);
  await (await gateway.object("LIMITER", "record:account:acme")).seed([
    ["edit", { v: 1, lockedUntil: 0, latest: text, forgetAt: now + 900_000, unfinished }],
    [`audit:${id}`, { v: 1, id, time: now, requestId: "req_1", route: "admin", change, isJournaled: true }],
  ]);
  expect((await gateway.admin("PUT", "/accounts/acme", { plan: null })).json.status).toBe("suspended");
  expect(await (await gateway.miniflare.getKVNamespace("GATEWAY_KV")).get("account:acme")).toBe(text);
  await gateway.admin("PUT", "/accounts/acme", { status: "active" });
  await eventually(async () => (await gateway.admin("GET", "/audit")).json.changes.at(-1)).toMatchObject(change);
});

test("a stored 2xx that was a failure is replayed with its own status, and cleaned", async () => {
  const gateway = await startGateway({ auth: KEYS, idempotency: "optional", protocol: "graphql" });
  const { headers } = await gateway.issue();
  const errors = [{ message: "Sold out", extensions: { stacktrace: ["at pay (/srv/a.js:1:2)"] } }];
  const answer = {
    status: 422,
    headers: [
      ["content-type", "application/json"],
      ["x-gateway-examined", "200 protocol"],
    ],
    body: new TextEncoder().encode(JSON.stringify({ errors })),
  };
  await seedAnswer(gateway, "POST /graphql", answer);

  const replay = await gateway.send("/graphql", { json: {}, headers: { ...headers, "idempotency-key": "k" } });
  expect(replay).toMatchObject({ status: 200, json: { errors: [{ message: "Sold out" }] } });
  expect(replay.text).not.toContain("srv");
  expect(replay.headers).not.toHaveProperty("x-gateway-examined");
  expect(gateway.received).toEqual([]);
});
