import { join } from "node:path";
import { expect, test } from "vitest";
import { addCredits, removeCredits } from "../../../src/cli/manage/accounts.ts";
import { scratch } from "../../support/gateway.js";
import { Deployment } from "./deployment.js";
import { creditsOf, inConsole, savedBy, shared, survivesEveryFault, topUp } from "./every-fault.js";

async function savedBalances(site) {
  const accounts = await savedBy(site, join(scratch(), "backup.jsonl"), "account");
  return Object.fromEntries(accounts.map(({ id, credits }) => [id, credits]));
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

test("an account's first top-ups all succeed, however many come together", async () => {
  const site = new Deployment(shared);
  const answers = await Promise.all(Array.from({ length: 20 }, (_, index) => topUp(site, "acme", 1, `r${index}`)));
  expect(answers.map(({ status }) => status)).toEqual(answers.map(() => 200));
  await site.catchUp();
  expect(await savedBalances(site)).toEqual({ acme: 20 });
});
