import { expect } from "vitest";
import { setAccount } from "../../../src/cli/manage/accounts.ts";
import { createKey, revokeKey, rotateKey } from "../../../src/cli/manage/keys.ts";
import { inConsole, issue, keysOf, survivesEveryFault, viaApi } from "./every-fault.js";

const GIVEN_KEY = `sk_${"g".repeat(32)}`;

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
