// A change that has failed halfway meets another change, a stale KV or an emptied one.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { backup } from "../../../src/cli/manage/backup.ts";
import { restore } from "../../../src/cli/manage/restore.ts";
import { scratch } from "../../support/gateway.js";
import { Deployment } from "./deployment.js";
import { shared } from "./every-fault.js";

const MINUTE = 60_000;
/** By then no lock and no account's object remembers a change, and only KV does. */
const FORGOTTEN_MS = 21 * MINUTE;
const GIVEN_KEY = `sk_${"g".repeat(32)}`;
const GIVEN_ID = `key_${createHash("sha256").update(GIVEN_KEY).digest("hex").slice(0, 24)}`;

async function start(fields) {
  const site = new Deployment(shared);
  const { json: old } = await site.admin("POST", "/keys", { account: "acme", ...fields });
  await site.catchUp();
  const rotate = (json) => site.admin("POST", `/keys/${old.id}/rotate`, json);
  const revoke = () => site.admin("DELETE", `/keys/${old.id}`);
  const fail = (pattern, how = "fails") => site.network.plant(pattern && { matching: new RegExp(pattern), how });
  const trail = async () => (await site.changes()).trail.map(({ action }) => action);
  return { site, old, rotate, revoke, fail, trail };
}

test.each(["LIMITER unlock record:key:", "KV put key:"])(
  "finishing a rotation undoes no later change to its successor, after a failed %s",
  async (call) => {
    const { site, old, rotate, fail } = await start();
    fail(call + old.id);
    await rotate({ key: GIVEN_KEY });
    await site.wait(3000);
    expect((await site.admin("PATCH", `/keys/${GIVEN_ID}`, { disabled: true })).status).toBe(200);
    await site.wait(MINUTE);
    fail();
    await site.wait(FORGOTTEN_MS);
    expect([await site.statusWith(old.key), await site.statusWith(GIVEN_KEY)]).toEqual([401, 403]);
  },
);

test.each([
  ["before KV shows it", ({ site }) => site.wait(5000)],
  ["after another change", ({ site, old }) => site.admin("PATCH", `/keys/${old.id}`, { disabled: false })],
])("a rotation's second try gives the first one's successor, %s", async (_, meanwhile) => {
  const given = await start();
  const { site, rotate, fail, trail } = given;
  fail("KV put key:");
  expect((await rotate({ grace: "1h" })).status).toBe(503);
  fail();
  await meanwhile(given);
  const { json } = await rotate({ grace: "1h" });
  await site.catchUp();
  expect([await site.statusWith(json.key), await trail()]).toEqual([200, ["key_created", "key_rotated"]]);
});

test("a rotation's second try may shorten the grace", async () => {
  const { site, old, rotate } = await start();
  for (const grace of ["7d", "0s"]) expect((await rotate({ key: GIVEN_KEY, grace })).status).toBe(201);
  await site.wait(FORGOTTEN_MS);
  expect([await site.statusWith(old.key), await site.statusWith(GIVEN_KEY)]).toEqual([401, 200]);
});

test("the console keeps the grace that was chosen for a rotation that failed", async () => {
  const { site, old, fail } = await start();
  const tab = await site.openConsole();
  await tab.open(`/s/keys/${old.id}/rotate`);
  fail("LIMITER");
  await tab.open(await tab.submit("rotate-key", { grace: "0s" }));
  expect(tab.page).toContain('value="0s" selected');
});

test("a revocation holds for as long as KV refuses it", async () => {
  const { site, old, revoke, fail } = await start();
  fail("KV put");
  expect((await revoke()).status).toBe(503);
  await site.wait(2 * FORGOTTEN_MS);
  expect(await site.statusWith(old.key)).toBe(401);
});

test("a revocation that no object and no database took is put on record by the next try", async () => {
  const { site, revoke, fail, trail } = await start();
  fail("LIMITER|D1");
  expect((await revoke()).status).toBe(204);
  await site.catchUp();
  fail();
  for (let twice = 0; twice < 2; twice++) await revoke();
  expect(await trail()).toEqual(["key_created", "key_revoked"]);
});

test("an import into an emptied KV does not bring back a key that was just revoked", async () => {
  const { site, revoke } = await start({ key: GIVEN_KEY });
  await site.wait(FORGOTTEN_MS);
  await revoke();
  await site.catchUp();
  site.kv.empty();
  expect((await site.admin("POST", "/keys", { account: "acme", key: GIVEN_KEY })).status).toBe(409);
  await site.wait(FORGOTTEN_MS);
  expect(await site.statusWith(GIVEN_KEY)).toBe(401);
});

test("a key that a restore has brought back is on record as revoked a second time", async () => {
  const { site, revoke, trail } = await start();
  const file = join(scratch(), "backup");
  await site.cli(backup, [file]);
  await revoke();
  await site.wait(FORGOTTEN_MS);
  site.kv.empty();
  await site.cli(restore, [file]);
  await revoke();
  expect((await trail()).slice(-3)).toEqual(["key_revoked", "key_restored", "key_revoked"]);
});

test("a restore into an emptied KV puts back a successor that was made after the backup", async () => {
  const { site, old, rotate } = await start();
  const file = join(scratch(), "backup");
  await site.cli(backup, [file]);
  await rotate({ key: GIVEN_KEY });
  await site.catchUp();
  site.kv.empty();
  expect((await site.cli(restore, [file])).text).toBe("Restored 1 key.");
  await site.catchUp();
  expect([await site.statusWith(old.key), await site.statusWith(GIVEN_KEY)]).toEqual([401, 200]);
});

test("a backup has an account's usage though KV failed while it was first used", async () => {
  const { site, fail } = await start();
  const file = join(scratch(), "backup");
  fail("KV get account-credits:");
  await site.send("/", { headers: { "x-user": "customer-0123456789" } });
  await site.wait(500);
  fail();
  await site.catchUp();
  await site.cli(backup, [file]);
  expect(readFileSync(file, "utf8")).toMatch(/customer-0123456789.*"used":1/);
});

test("an entry that an earlier release's alarm has left waiting is passed on when its object next wakes", async () => {
  const { site, fail, trail } = await start();
  fail("D1");
  await site.admin("POST", "/accounts/acme/credits", { amount: 5 });
  await site.catchUp();
  const object = site.limiter.objects.get("account:acme");
  object.alarm.work = undefined;
  object.alarm = undefined;
  fail();
  await site.admin("GET", "/accounts/acme");
  await site.catchUp();
  expect(await trail()).toEqual(["key_created", "credits_added"]);
});
