// A change is made with every one of its calls to a store failing in turn, and then tried again as an operator would.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { backup } from "../../../src/cli/manage/backup.ts";
import { buildGateway } from "../../model/platform.js";
import { Deployment, startPlatform } from "./deployment.js";

export const FAULTS = ["fails", "loses its reply", "is slow"].flatMap((how) => [{ how }, { how, lasts: true }]);
/** Longer than any request goes on for, so that what only its isolate knew is lost. */
const OUTAGE_MS = 40_000;

export const shared = startPlatform(await buildGateway());

export const issue = async (site, account = "acme") => (await site.admin("POST", "/keys", { account })).json;
export const topUp = (site, account, amount, reference) =>
  site.admin("POST", `/accounts/${account}/credits`, { amount, reference });
export const creditsOf = async (site, account) => (await site.admin("GET", `/accounts/${account}`)).json.credits;
export const keysOf = async (site) => (await site.admin("GET", "/keys")).json.keys;
export const viaApi = async (answer) => {
  const { status, json } = await answer;
  return { failed: status >= 500, status, data: json };
};

/**
 * `attempt(site, given, last)` makes the change, and `last` is what the failed attempt before it answered.
 * Its answer may say how many of the `calls` belong to the change.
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
  const { calls = site.network.calls } = answer;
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

export function survivesEveryFault(title, scenario) {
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

/** Sends a form, and after a failure loads the page that it led to again, and sends that. */
export function inConsole(path, action, typed) {
  return {
    async prepare(site) {
      const key = await issue(site);
      await site.catchUp();
      const tab = await site.openConsole();
      await tab.open(path(key));
      return { key, tab };
    },
    async attempt(site, { tab }, last) {
      if (last) await tab.open(last.location);
      const location = await tab.submit(action, typed);
      const { calls } = site.network;
      await tab.open(location);
      const notice = tab.page.match(/class="notice.*?<\/div>/s)?.[0] ?? "";
      return { failed: notice.includes("Try again"), text: notice, location, calls };
    },
  };
}

/** Makes a backup in `file`, and gives its records of one type. */
export async function savedBy(site, file, type) {
  expect((await site.cli(backup, [file])).failed).toBeUndefined();
  return savedIn(file, type);
}

export function savedIn(file, type) {
  const records = readFileSync(file, "utf8").trim().split("\n");
  return records.map((line) => JSON.parse(line)).filter((record) => record.type === type);
}
