import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { addCredits, listAccounts } from "../../../src/cli/manage/accounts.ts";
import { backup } from "../../../src/cli/manage/backup.ts";
import { restore } from "../../../src/cli/manage/restore.ts";
import { Deployment } from "./deployment.js";
import { creditsOf, FAULTS, issue, keysOf, savedIn, shared, survivesEveryFault, topUp } from "./every-fault.js";

const folder = mkdtempSync(join(tmpdir(), "envelope-gateway-"));
const file = join(folder, "backup.jsonl");
afterAll(() => rmSync(folder, { recursive: true }));

const saved = (type) => savedIn(file, type);

/** A live key and a revoked one, and a suspended account with credits. */
async function fill(site) {
  const [live, revoked] = [await issue(site), await issue(site)];
  await site.admin("DELETE", `/keys/${revoked.id}`);
  await site.admin("PUT", "/accounts/zeta", { status: "suspended" });
  await topUp(site, "zeta", 1000, "invoice-1");
  await site.catchUp();
  return { live, revoked };
}

async function expectFilled(site, { live, revoked }) {
  expect([await site.statusWith(live.key), await site.statusWith(revoked.key)]).toEqual([200, 401]);
  expect((await keysOf(site)).map(({ id }) => id)).toEqual([live.id]);
  expect((await site.admin("GET", "/accounts/zeta")).json.status).toBe("suspended");
  expect((await topUp(site, "zeta", 1000, "invoice-1")).json).toMatchObject({ credits: 1000, applied: false });
}

survivesEveryFault("a backup has every key and balance", {
  prepare: fill,
  async attempt(site, given) {
    site.beforeRequest = (url) => {
      if (/backup\/keys(?!.*cursor)/.test(url)) given.starts = (given.starts ?? 0) + 1;
    };
    return site.cli(backup, [file]);
  },
  async check(site, { revoked, starts }) {
    expect(saved("key").map(({ id, revokedAt }) => (revokedAt !== null) === (id === revoked.id))).toEqual([true, true]);
    expect(saved("account")).toMatchObject([{ id: "zeta", credits: 1000 }]);
    expect(saved("top_up")).toMatchObject([{ reference: "invoice-1" }]);
    // Each first page that was handed out is on record.
    const started = (await site.changes()).trail.filter(({ action }) => action === "backup_started");
    expect(started.length).toBeGreaterThan(0);
    expect(started.length).toBeLessThanOrEqual(starts);
    return started.map(({ action }) => action);
  },
});

/** Another deployment's backup. */
const source = { file: join(folder, "source.jsonl") };
beforeAll(async () => {
  const site = new Deployment(shared);
  source.given = await fill(site);
  await site.cli(backup, [source.file]);
});

const LASTING = FAULTS.filter(({ lasts, how }) => lasts && how !== "is slow");

survivesEveryFault("a restore adds each record once", {
  faults: [...LASTING, { how: "loses its reply" }],
  prepare: () => source.given,
  attempt: (site) => site.cli(restore, [source.file]),
  async check(site, given) {
    await expectFilled(site, given);
    return ["account_restored", "account_restored", "key_restored", "key_restored"];
  },
});

survivesEveryFault("a restore into an emptied KV brings back what its locks still remember", {
  faults: LASTING,
  async prepare(site) {
    const given = await fill(site);
    const later = await issue(site, "later");
    await site.catchUp();
    await site.cli(backup, [file]);
    await site.admin("DELETE", `/keys/${later.id}`);
    await site.catchUp();
    site.kv.empty();
    return { ...given, later };
  },
  attempt: (site) => site.cli(restore, [file]),
  async check(site, given) {
    await site.wait(20 * 60_000);
    expect(await site.statusWith(given.later.key)).toBe(401);
    await expectFilled(site, given);
    return [];
  },
});

survivesEveryFault("the manual's repair mends a restore that a top-up overtook", {
  faults: LASTING,
  prepare: () => source.given,
  async attempt(site, _, last) {
    if (last) await topUp(site, "zeta", 50, "invoice-2");
    return site.cli(restore, [source.file]);
  },
  async check(site) {
    const { trail } = await site.changes();
    const added = trail.filter(({ action }) => action === "credits_added").length * 50;
    await site.cli(addCredits, ["zeta", "1000"], { reference: "invoice-1" });
    expect(await creditsOf(site, "zeta")).toBe(1000 + added);
    return trail.map(({ action }) => action).sort();
  },
});

/** Runs `command` once for each of its requests, with `change` made before that one. KV's pages hold one name. */
async function changeBetweenPages({ prepare, command, args, change, check }) {
  for (let at = 1, requests = 1; at <= requests; at++) {
    const site = new Deployment(shared, { pageSize: 1 });
    const given = await prepare(site);
    await site.catchUp();
    requests = 0;
    site.beforeRequest = async () => {
      if (++requests !== at) return;
      await change(site, given);
      await site.catchUp();
    };
    await check(await site.cli(command, args), given, `before request ${at}`);
    expect(requests).toBeGreaterThan(1);
  }
}

/** Enough accounts that no list of them fits in one answer. */
async function fundMany(site) {
  for (let index = 0; index < 210; index++) await topUp(site, `a${index}`, 1, "r");
  await topUp(site, "zeta", 5000, "invoice");
}
const setPlan = (site) => site.admin("PUT", "/accounts/zeta", { plan: "team" });

test("a backup has an account that gets its first plan between two pages", () =>
  changeBetweenPages({
    prepare: fundMany,
    command: backup,
    args: [file],
    change: setPlan,
    check: (_, __, when) => expect(saved("account").find(({ id }) => id === "zeta")?.credits, when).toBe(5000),
  }));

test("a list of accounts has, once, one that gets its first plan between two pages", () =>
  changeBetweenPages({
    prepare: fundMany,
    command: listAccounts,
    change: setPlan,
    check({ data }, _, when) {
      expect(data.accounts.filter(({ id }) => id === "zeta").length, when).toBe(1);
    },
  }));

test("a backup that has a key as rotated has its successor, though that was made between two pages", () =>
  changeBetweenPages({
    async prepare(site) {
      const ids = [];
      for (let count = 0; count < 30; count++) ids.push((await issue(site)).id);
      return ids.sort().slice(-8);
    },
    command: backup,
    args: [file],
    async change(site, ids) {
      for (const id of ids) await site.admin("POST", `/keys/${id}/rotate`, {});
    },
    check: (_, __, when) =>
      expect(saved("key").filter(({ graced }) => !graced).length, when).toBeGreaterThanOrEqual(30),
  }));

test("a backup has the quota usage of an account whose plan comes from verify", async () => {
  const site = new Deployment(shared);
  await site.send("/", { headers: { "x-user": "customer-0123456789" } });
  await site.catchUp();
  await site.cli(backup, [file]);
  expect(saved("account")).toMatchObject([{ id: "customer-0123456789", usage: { used: 1 } }]);
});
