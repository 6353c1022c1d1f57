import type { Account } from "../../admin/schemas/answers.ts";
import { listOf } from "../../admin-client/client.ts";
import { withAdvice } from "../../admin-client/errors.ts";
import { createdNote, noteIfNew } from "../../admin-client/text.ts";
import { type Command, type Input, type Output, shown, tableOf, UsageError } from "../command.ts";
import { connect, GATEWAY_OPTION } from "../connect.ts";

export const listAccounts: Command = {
  summary: "List accounts, with their plans, credits and quotas",
  options: GATEWAY_OPTION,
  async run(input) {
    const admin = connect(input);
    const { items } = await listOf("accounts", (cursor) => admin.listAccounts({ limit: 100, cursor }));
    // One that changed while the list was read may have come twice.
    const byId = new Map(items.map((account) => [account.id, account]));
    const accounts = [...byId.values()].sort((a, b) => a.id.localeCompare(b.id));
    const columns: (keyof Account)[] = ["id", "plan", "status", "credits", "quota_used", "quota_limit"];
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
    const { plan, status } = input.options;
    if (plan === undefined && status === undefined) throw new UsageError("Give --plan, --status or both.");
    const admin = connect(input);
    const [account = ""] = input.args;
    const note = await noteIfNew(admin, account);
    return shown(await admin.setAccount(account, { plan: plan === "" ? null : plan, status }), note);
  },
};

export const showAccount: Command = {
  summary: "Show an account's plan, standing and credits",
  args: ["ACCOUNT"],
  options: GATEWAY_OPTION,
  run: async (input) => shown(await connect(input).getAccount(input.args[0] ?? "")),
};

async function changeCredits(input: Input, sign: 1 | -1): Promise<Output> {
  const [account = "", amount = ""] = input.args;
  const given = input.options.reference;
  if (!/^[1-9]\d*$/.test(amount)) throw new UsageError("AMOUNT must be a whole number above zero, in digits only.");
  const attempt = crypto.randomUUID();
  // A reference of our own where there is none, so that a retry cannot count twice.
  const reference = given ?? attempt;
  const change = { amount: sign * Number(amount), reference };
  const data = await connect(input)
    .changeCredits(account, change, attempt)
    .catch((error) => {
      const which = given === undefined ? `--reference ${reference}` : "the same reference";
      throw withAdvice(error, `To count it once whatever happened, run it again with ${which}`);
    });
  const isRepeat = data.applied === false && given !== undefined;
  const repeated = isRepeat && `The reference ${given} had been used already, so it was not counted again.`;
  return { ...shown({ credits: data.credits }, repeated, data.created && createdNote(account)), data };
}

const REFERENCE = { reference: "TEXT  such as an invoice number; the same one never counts twice" };

export const addCredits: Command = {
  summary: "Add credits to an account",
  args: ["ACCOUNT", "AMOUNT"],
  options: { ...REFERENCE, ...GATEWAY_OPTION },
  run: (input) => changeCredits(input, 1),
};

export const removeCredits: Command = {
  summary: "Take credits away from an account, but never past zero",
  args: ["ACCOUNT", "AMOUNT"],
  options: { ...REFERENCE, ...GATEWAY_OPTION },
  run: (input) => changeCredits(input, -1),
};
