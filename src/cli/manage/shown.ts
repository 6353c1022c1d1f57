import type { AdminCall } from "../../admin-client/client.ts";
import { ApiError } from "../../client/index.ts";
import type { JsonObject } from "../../util/json.ts";
import { cell, type Output, table } from "../command.ts";

/** One record as a table, and after it the notes that apply. */
export function shown(data: JsonObject, ...notes: (string | false)[]): Output {
  const rows = Object.entries(data).map(([name, value]) => [name, cell(value)]);
  return { data, text: [table(rows), ...notes.filter(Boolean)].join("\n\n") };
}

export function accountPath(account = ""): string {
  return `/accounts/${encodeURIComponent(account)}`;
}

export function createdNote(account: string): string {
  return `Created the account ${account}, which did not exist. If that is not what you meant, check its spelling.`;
}

/** A note for a command that is about to create this account. Not knowing must not stop that command. */
export function noteIfNew(admin: AdminCall, account: string): Promise<string | false> {
  return admin("GET", accountPath(account)).then(
    () => false,
    (error) => error instanceof ApiError && error.status === 404 && createdNote(account),
  );
}
