import { connect, GATEWAY_OPTION, objectsIn, pagesOf } from "../../admin-client/client.ts";
import type { JsonObject } from "../../util/json.ts";
import { type Command, type Input, type Output, tableOf, UsageError } from "../command.ts";
import { accountPath, createdNote, noteIfNew, shown } from "./shown.ts";

export const listAccounts: Command = {
  summary: "List accounts, with their plans, credits and quotas",
  args: [],
  options: GATEWAY_OPTION,
  async run(input) {
    const accounts: JsonObject[] = [];
    for await (const page of pagesOf(connect(input), "/accounts", { limit: "100" }))
      accounts.push(...objectsIn(page.accounts));
    accounts.sort((a, b) => String(a.id).localeCompare(String(b.id)));
    const columns = ["id", "plan", "status", "credits", "quota_used", "quota_limit"];
    return { data: { accounts }, text: accounts.length > 0 ? tableOf(accounts, columns) : "No accounts." };
  },
};

export const setAccount: Command = {
  summary: "Set an account's plan or standing",
  args: ["ACCOUNT"],
  options: {
    plan: 'NAME  one of the configured plans, or "" for none',
    status: "STATUS  active, past_due or suspended",
    ...GATEWAY_OPTION,
  },
  async run(input) {
    const [plan, status] = [input.option("plan"), input.option("status")];
    if (plan === undefined && status === undefined) throw new UsageError("Give --plan, --status or both.");
    const [admin, [account = ""]] = [connect(input), input.args];
    const note = await noteIfNew(admin, account);
    return shown(await admin("PUT", accountPath(account), { plan: plan === "" ? null : plan, status }, true), note);
  },
};

export const showAccount: Command = {
  summary: "Show an account's plan, standing and credits",
  args: ["ACCOUNT"],
  options: GATEWAY_OPTION,
  run: async (input) => shown(await connect(input)("GET", accountPath(input.args[0]))),
};

async function changeCredits(input: Input, sign: 1 | -1, given: string | undefined): Promise<Output> {
  const [account = "", amount = ""] = input.args;
  if (!/^[1-9]\d*$/.test(amount)) throw new UsageError("AMOUNT must be a whole number above zero, in digits only.");
  // A reference of our own where there is none, so that a retry cannot count twice.
  const reference = given ?? crypto.randomUUID();
  const data = await connect(input)(
    "POST",
    `${accountPath(account)}/credits`,
    { amount: sign * Number(amount), reference },
    true,
  );
  const isRepeat = data.applied === false && given !== undefined;
  const repeated = isRepeat && `The reference ${given} had been used already, so nothing was changed.`;
  return { ...shown({ credits: data.credits }, repeated, data.created === true && createdNote(account)), data };
}

const REFERENCE = { reference: "TEXT  such as an invoice number; the same one never counts twice" };

export const addCredits: Command = {
  summary: "Add credits to an account",
  args: ["ACCOUNT", "AMOUNT"],
  options: { ...REFERENCE, ...GATEWAY_OPTION },
  run: (input) => changeCredits(input, 1, input.option("reference")),
};

export const removeCredits: Command = {
  summary: "Take credits away from an account, but never past zero",
  args: ["ACCOUNT", "AMOUNT"],
  options: { ...REFERENCE, ...GATEWAY_OPTION },
  run: (input) => changeCredits(input, -1, input.option("reference")),
};
