import type { JsonObject } from "../../util/json.ts";
import { connect, GATEWAY_OPTION, objectsIn, pagesOf } from "../admin.ts";
import { type Command, cell, isoTime, type Output, splitList, table, tableOf, UsageError } from "../command.ts";

function shown(data: JsonObject, note = ""): Output {
  return { data, text: table(Object.entries(data).map(([name, value]) => [name, cell(value)])) + note };
}

function rateLimitOf(text: string | undefined): JsonObject | undefined {
  if (text === undefined) return undefined;
  const [, limit, window] = text.match(/^([1-9]\d*)\/(\d[\d.]*[a-z]+)$/) ?? [];
  if (!limit) throw new UsageError("Write --rate-limit as requests and a window, such as 100/1m.");
  return { limit: Number(limit), window };
}

const ONCE = "\n\nCopy the key now: it is not stored, and cannot be shown again.";

export const createKey: Command = {
  summary: "Issue a key, shown once",
  args: [],
  options: {
    account: "ID  whose key it is (required)",
    name: "TEXT  a label",
    scopes: "LIST  separated by commas",
    tenants: "LIST  separated by commas",
    "rate-limit": "LIMIT  the key's own, in place of its plan's, such as 100/1m",
    expires: "TIME  such as 2030-01-31 or 2030-01-31T12:00:00Z",
    ...GATEWAY_OPTION,
  },
  async run(input) {
    const expires = input.option("expires");
    const expires_at = expires === undefined ? undefined : isoTime(expires);
    if (expires !== undefined && !expires_at)
      throw new UsageError("Write --expires as 2030-01-31 or 2030-01-31T12:00:00Z.");
    const [scopes, tenants] = [splitList(input.option("scopes")), splitList(input.option("tenants"))];
    const fields = {
      account: input.required("account"),
      name: input.option("name"),
      scopes,
      tenants,
      expires_at,
      rate_limit: rateLimitOf(input.option("rate-limit")),
    };
    return shown(await connect(input)("POST", "/keys", fields), ONCE);
  },
};

export const listKeys: Command = {
  summary: "List the keys that are not revoked",
  args: [],
  options: { account: "ID  only this account's", ...GATEWAY_OPTION },
  async run(input) {
    const keys: JsonObject[] = [];
    for await (const page of pagesOf(connect(input), "/keys", { limit: "100", account: input.option("account") }))
      keys.push(...objectsIn(page.keys));
    const columns = ["id", "account", "name", "scopes", "rate_limit", "disabled", "expires_at", "last_used_at"];
    return { data: { keys }, text: keys.length > 0 ? tableOf(keys, columns) : "No keys." };
  },
};

export const revokeKey: Command = {
  summary: "Revoke a key for good",
  args: ["KEY_ID"],
  options: GATEWAY_OPTION,
  async run(input) {
    const [id = ""] = input.args;
    await connect(input)("DELETE", keyPath(id), undefined, true);
    return { data: { id, revoked: true }, text: `Revoked ${id}.` };
  },
};

export const rotateKey: Command = {
  summary: "Replace a key with a new one, shown once",
  args: ["KEY_ID"],
  options: {
    grace: "DURATION  how long the old key still works, such as 24h (default: not at all)",
    ...GATEWAY_OPTION,
  },
  async run(input) {
    return shown(
      await connect(input)("POST", `${keyPath(input.args[0])}/rotate`, { grace: input.option("grace") }),
      ONCE,
    );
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
    return shown(
      await connect(input)("PUT", accountPath(input.args[0]), { plan: plan === "" ? null : plan, status }, true),
    );
  },
};

export const showAccount: Command = {
  summary: "Show an account's plan, standing and credits",
  args: ["ACCOUNT"],
  options: GATEWAY_OPTION,
  run: async (input) => shown(await connect(input)("GET", accountPath(input.args[0]))),
};

export const addCredits: Command = {
  summary: "Add credits to an account",
  args: ["ACCOUNT", "AMOUNT"],
  options: { reference: "TEXT  such as an invoice number; the same one never counts twice", ...GATEWAY_OPTION },
  async run(input) {
    const [account, amount = ""] = input.args;
    if (!/^[1-9]\d*$/.test(amount)) throw new UsageError("AMOUNT must be a whole number above zero, in digits only.");
    // A reference of our own where there is none, so that a retry cannot add twice.
    const reference = input.option("reference") ?? crypto.randomUUID();
    return shown(
      await connect(input)("POST", `${accountPath(account)}/credits`, { amount: Number(amount), reference }, true),
    );
  },
};

function keyPath(id = ""): string {
  // A key pasted in place of its id would otherwise end up in a URL.
  if (!/^key_[\da-f]{24}$/.test(id))
    throw new UsageError("KEY_ID is the id that `keys list` shows, which starts with key_, and not the key itself.");
  return `/keys/${id}`;
}

function accountPath(account = ""): string {
  return `/accounts/${encodeURIComponent(account)}`;
}
