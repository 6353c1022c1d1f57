import { isAccountId } from "../../accounts/account-id.ts";
import { RECORDS_AT_ONCE, type SavedKey, type SavedRecord, type TopUpCursor } from "../../admin/schemas/backup.ts";
import { type AdminClient, pagesOf } from "../../admin-client/client.ts";
import { counted } from "../../admin-client/text.ts";
import type { Command } from "../command.ts";
import { connect, GATEWAY_OPTION } from "../connect.ts";
import { LineError, linesOf } from "../file-text.ts";
import { Progress } from "../progress.ts";
import { writeBackup } from "./backup-file.ts";

async function idsIn(file: string | undefined): Promise<string[]> {
  const ids: string[] = [];
  if (file === undefined) return ids;
  for await (const { number, text } of linesOf(file)) {
    if (!isAccountId(text)) throw new LineError(file, number, "write one account's id on each line.");
    ids.push(text);
  }
  return ids;
}

/** Each key once, though a successor comes both with its own page and with the key before it. */
async function* keysOf(admin: AdminClient): AsyncIterable<SavedKey[]> {
  const saved = new Set<string>();
  for await (const { records } of pagesOf((cursor) => admin.backUpKeys({ cursor, successors: "true" }))) {
    const keys: SavedKey[] = [];
    for (const record of records) {
      if (record.type !== "key" || saved.has(record.id)) continue;
      saved.add(record.id);
      keys.push(record);
    }
    yield keys;
  }
}

/** Every key, and then what the listed accounts, the keys' own and `accounts` hold. It adds to `accounts`. */
async function* recordsOf(admin: AdminClient, accounts: Set<string>): AsyncIterable<SavedRecord[]> {
  for await (const keys of keysOf(admin)) {
    for (const { account } of keys) accounts.add(account);
    yield keys;
  }
  for await (const { ids } of pagesOf((cursor) => admin.listAccountIds({ cursor })))
    for (const id of ids) accounts.add(id);
  const waiting: (string | TopUpCursor)[] = [...accounts];
  while (waiting.length > 0) {
    const { records, rest } = await admin.backUpAccounts({ accounts: waiting.splice(0, RECORDS_AT_ONCE / 2) });
    waiting.unshift(...rest);
    yield records;
  }
}

export const backup: Command = {
  summary: "Save keys' hashes, accounts, balances and usage in a file",
  args: ["FILE"],
  options: { accounts: "FILE  further account ids, one on each line", ...GATEWAY_OPTION },
  async run(input) {
    const [file = ""] = input.args;
    const admin = connect(input);
    const named = await idsIn(input.options.accounts);
    const accounts = new Set(named);
    const unknown = new Set(named);
    const counts = { key: 0, account: 0, top_up: 0 };
    const progress = new Progress();
    async function* pages(): AsyncIterable<SavedRecord[]> {
      for await (const records of recordsOf(admin, accounts)) {
        for (const record of records) {
          counts[record.type]++;
          unknown.delete(record.type === "account" ? record.id : record.account);
        }
        progress.show(`${counted(counts.key, "key")} and ${counted(counts.account, "account")} saved`);
        yield records;
      }
    }
    await writeBackup(file, pages()).finally(() => progress.clear());
    const data = {
      file,
      keys: counts.key,
      accounts: accounts.size - unknown.size,
      top_ups: counts.top_up,
      unknown_accounts: [...unknown],
    };
    const lines = [
      `Saved ${counted(data.keys, "key")}, ${counted(data.accounts, "account")} and ${counted(data.top_ups, "top-up reference")} in ${file}.`,
      "The accounts were read one after another, and not at one instant.",
      ...Array.from(unknown, (id) => `There is nothing to save for the account ${id}.`),
    ];
    return { data, text: lines.join("\n") };
  },
};
