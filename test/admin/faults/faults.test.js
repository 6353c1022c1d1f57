// Each change is made with every one of its calls to a store failing in turn, and then tried again as an operator would.
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { addCredits, listAccounts, removeCredits, setAccount } from "../../../src/cli/manage/accounts.ts";
import { backup } from "../../../src/cli/manage/backup.ts";
import { createKey, revokeKey, rotateKey } from "../../../src/cli/manage/keys.ts";
import { restore } from "../../../src/cli/manage/restore.ts";
import { buildGateway } from "../../model/platform.js";
import { Deployment, startPlatform } from "./deployment.js";

const FAULTS = ["fails", "loses its reply", "is slow"].flatMap((how) => [{ how }, { how, lasts: true }]);
/** Longer than any request goes on for, so that what only its isolate knew is lost. */
const OUTAGE_MS = 40_000;
const GIVEN_KEY = `sk_${"g".repeat(32)}`;

const shared = startPlatform(await buildGateway());
const folder = mkdtempSync(join(tmpdir(), "envelope-gateway-"));
const file = join(folder, "backup.jsonl");
afterAll(() => rmSync(folder, { recursive: true }));

const issue = async (site, account = "acme") => (await site.admin("POST", "/keys", { account })).json;
const topUp = (site, account, amount, reference) =>
  site.admin("POST", `/accounts/${account}/credits`, { amount, reference });
const creditsOf = async (site, account) => (await site.admin("GET", `/accounts/${account}`)).json.credits;
const keysOf = async (site) => (await site.admin("GET", "/keys")).json.keys;
const viaApi = async (answer) => {
  const { status, json } = await answer;
  return { failed: status >= 500, status, data: json };
};

function saved(type) {
  const records = readFileSync(file, "utf8").trim().split("\n");
  return records.map((line) => JSON.parse(line)).filter((record) => record.type === type);
}

async function savedBalances(site) {
  expect((await site.cli(backup, [file])).failed).toBeUndefined();
  return Object.fromEntries(saved("account").map(({ id, credits }) => [id, credits]));
}

/**
 * `attempt(site, given, last)` makes the change, and `last` is what the failed attempt before it answered.
 * `check(site, given, answer)` returns the actions that the audit trail must have gained.
 */
async function play({ prepare, attempt, check }, fault) {
  const site = new Deployment(shared);
  const given = await prepare?.(site);
  await site.catchUp();
  const before = await site.changes();
  site.network.plant(fault);
  let answer = await attempt(site, given);
  await site.wait(fault?.lasts ? OUTAGE_MS : 1000);
  const { calls } = site.network;
  site.network.plant();
  if (answer.failed) answer = await attempt(site, given, answer);
  expect(answer.failed, answer.text).toBeFalsy();
  await site.catchUp();
  const { trail, log } = await site.changes();
  const expected = await check(site, given, answer);
  const actions = (changes, earlier) => changes.slice(earlier.length).map(({ action }) => action);
  expect(actions(trail, before.trail).sort(), "the audit trail").toEqual(expected);
  // A line is written again where the reply of the object that wrote it is lost for good.
  expect([...new Set(actions(log, before.log))].sort(), "the log").toEqual([...new Set(expected)]);
  if (!fault?.lasts) expect(actions(log, before.log).sort(), "the log").toEqual(expected);
  return calls;
}

function survivesEveryFault(title, scenario) {
  test(`whichever call fails, ${title}`, async () => {
    const calls = await play(scenario);
    expect(calls).toBeGreaterThan(0);
    const broken = [];
    for (let at = 1; at <= calls; at++) {
      for (const fault of scenario.faults ?? FAULTS) {
        const name = `call ${at} ${fault.how}${fault.lasts ? ", and so do the next" : ""}`;
        await play(scenario, { ...fault, at }).catch((error) => broken.push(`${name}: ${error.message}`));
      }
    }
    expect(broken.join("\n")).toBe("");
  });
}

/** Where the command has made up a reference, it must say which. */
const referenceIn = (last) => last?.text.match(/--reference (\S+)/)?.[1];

survivesEveryFault("the command line adds credits once, and a backup has them", {
  attempt: (site, _, last) => site.cli(addCredits, ["acme", "70"], { reference: referenceIn(last) }),
  async check(site, _, { text }) {
    expect(text).not.toMatch(/nothing was changed/);
    expect(await savedBalances(site)).toEqual({ acme: 70 });
    return ["credits_added"];
  },
});

survivesEveryFault("the command line removes credits once", {
  prepare: (site) => topUp(site, "acme", 100, "invoice"),
  attempt: (site) => site.cli(removeCredits, ["acme", "30"], { reference: "refund" }),
  async check(site, _, { text }) {
    expect(text).not.toMatch(/nothing was changed/);
    expect(await creditsOf(site, "acme")).toBe(70);
    return ["credits_removed"];
  },
});

/** Sends a form, and after a failure loads the page that it led to again, and sends that. */
function inConsole(path, action, typed) {
  return {
    async prepare(site) {
      const key = await issue(site);
      await site.catchUp();
      const tab = await site.openConsole();
      await tab.open(path(key));
      return { key, tab };
    },
    async attempt(_, { tab }, last) {
      if (last) await tab.open(last.location);
      const location = await tab.submit(action, typed);
      await tab.open(location);
      const notice = tab.page.match(/class="notice.*?<\/div>/s)?.[0] ?? "";
      return { failed: notice.includes("Try again"), text: notice, location };
    },
  };
}

for (const reference of ["", "invoice"]) {
  survivesEveryFault(`the console adds credits once, ${reference ? "with" : "without"} a reference`, {
    ...inConsole(() => "/s/account?id=acme", "change-credits", { amount: "70", reference }),
    async check(site, _, { text }) {
      expect(text).toMatch(/Added 70 credits\. The balance is 70\./);
      expect(await creditsOf(site, "acme")).toBe(70);
      return ["credits_added"];
    },
  });
}

survivesEveryFault("every key that is made is listed and on record", {
  attempt: (site) => site.cli(createKey, [], { account: "acme" }),
  async check(site, _, { data }) {
    expect(await site.statusWith(data.key)).toBe(200);
    const keys = await keysOf(site);
    expect(keys.map(({ id }) => id)).toContain(data.id);
    return keys.map(() => "key_created");
  },
});

survivesEveryFault("a key is imported once", {
  attempt: (site) => viaApi(site.admin("POST", "/keys", { account: "acme", key: GIVEN_KEY })),
  async check(site) {
    expect([await site.statusWith(GIVEN_KEY), (await keysOf(site)).length]).toEqual([200, 1]);
    return ["key_imported"];
  },
});

survivesEveryFault("a key is disabled once", {
  prepare: issue,
  attempt: (site, { id }) => viaApi(site.admin("PATCH", `/keys/${id}`, { disabled: true })),
  async check(site, { id, key }) {
    expect([await site.statusWith(key), (await site.admin("GET", `/keys/${id}`)).json.disabled]).toEqual([403, true]);
    return ["key_updated"];
  },
});

survivesEveryFault("a key is revoked once, and for good", {
  prepare: issue,
  attempt: (site, { id }) => site.cli(revokeKey, [id]),
  async check(site, { key }) {
    expect([await site.statusWith(key), await keysOf(site)]).toEqual([401, []]);
    return ["key_revoked"];
  },
});

async function checkRotation(site, old, successor) {
  expect([await site.statusWith(old.key), await site.statusWith(successor)]).toEqual([401, 200]);
  const keys = await keysOf(site);
  expect(keys).toHaveLength(2);
  for (const { id } of keys)
    expect((await site.admin("GET", `/audit?key_id=${id}`)).json.changes[0]?.action).toBe("key_rotated");
  return ["key_rotated"];
}

survivesEveryFault("the command line finishes a rotation", {
  prepare: issue,
  attempt: (site, { id }) => site.cli(rotateKey, [id]),
  check: (site, old, { data }) => checkRotation(site, old, data.key),
});

survivesEveryFault("a rotation with a grace period makes one successor", {
  prepare: issue,
  attempt: (site, { id }) => site.cli(rotateKey, [id], { grace: "1m" }),
  async check(site, old, { data }) {
    await site.wait(60_000);
    return checkRotation(site, old, data.key);
  },
});

survivesEveryFault("a rotation to a given key is finished", {
  prepare: issue,
  attempt: (site, { id }) => viaApi(site.admin("POST", `/keys/${id}/rotate`, { key: GIVEN_KEY })),
  check: (site, old) => checkRotation(site, old, GIVEN_KEY),
});

survivesEveryFault("the console finishes a rotation", {
  ...inConsole(({ id }) => `/s/keys/${id}/rotate`, "rotate-key", { grace: "0s" }),
  check: (site, { key }, { text }) => checkRotation(site, key, text.match(/sk_\w{32}/)?.[0]),
});

survivesEveryFault("an account is suspended once", {
  prepare: issue,
  attempt: (site) => site.cli(setAccount, ["acme"], { status: "suspended" }),
  async check(site, { key }) {
    expect([await site.statusWith(key), (await site.admin("GET", "/accounts/acme")).json.status]).toEqual([
      403,
      "suspended",
    ]);
    return ["account_updated"];
  },
});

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

const source = {};
async function backedUpElsewhere() {
  if (!source.given) {
    const site = new Deployment(shared);
    source.given = await fill(site);
    source.file = join(folder, "source.jsonl");
    await site.cli(backup, [source.file]);
  }
  return source.given;
}

const LASTING = FAULTS.filter(({ lasts, how }) => lasts && how !== "is slow");

survivesEveryFault("a restore adds each record once", {
  faults: [...LASTING, { how: "loses its reply" }],
  prepare: backedUpElsewhere,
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
  prepare: backedUpElsewhere,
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

test("an account's first top-ups all succeed, however many come together", async () => {
  const site = new Deployment(shared);
  const answers = await Promise.all(Array.from({ length: 20 }, (_, index) => topUp(site, "acme", 1, `r${index}`)));
  expect(answers.map(({ status }) => status)).toEqual(answers.map(() => 200));
  await site.catchUp();
  expect(await savedBalances(site)).toEqual({ acme: 20 });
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
