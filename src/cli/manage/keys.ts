import { text as readText } from "node:stream/consumers";
import type { Key } from "../../admin/schemas/answers.ts";
import { isKeyId } from "../../admin/schemas/terms.ts";
import { listOf, type NewKey } from "../../admin-client/client.ts";
import { noteIfNew, pauseIn, splitList } from "../../admin-client/text.ts";
import { type Command, type Input, isoTime, shown, tableOf, UsageError } from "../command.ts";
import { connect, GATEWAY_OPTION } from "../connect.ts";

const ONCE = "Copy the key now: it is not stored, and cannot be shown again.";
const COLUMNS: (keyof Key)[] = [
  "id",
  "account",
  "name",
  "scopes",
  "rate_limit",
  "disabled",
  "expires_at",
  "last_used_at",
];

function rateLimitOf(text: string | undefined): NewKey["rate_limit"] {
  if (text === undefined) return undefined;
  const [, limit, window = ""] = text.match(/^([1-9]\d*)\/(\d[\d.]*[a-z]+)$/) ?? [];
  if (!limit) throw new UsageError("Write --rate-limit as requests and a window, such as 100/1m.");
  return { limit: Number(limit), window };
}

function keyIdIn({ args: [id = ""] }: Input): string {
  // A key pasted in place of its id would otherwise end up in a URL.
  if (!isKeyId(id))
    throw new UsageError("KEY_ID is the id that `keys list` shows, which starts with key_, and not the key itself.");
  return id;
}

/** An empty list lifts the restriction, which a variable that is not set must not do. */
function restrictionIn({ options }: Input, option: string): string[] | undefined {
  const list = splitList(options[option]);
  if (list?.length === 0) throw new UsageError(`--${option} is empty. Name at least one, or leave the option out.`);
  return list;
}

export const createKey: Command = {
  summary: "Issue a key, shown once",
  options: {
    account: "ID  whose key it is (required)",
    name: "TEXT  a label",
    scopes: "LIST  separated by commas",
    tenants: "LIST  separated by commas",
    "rate-limit": "LIMIT  the key's own, in place of its plan's, such as 100/1m",
    "allowed-ips": "LIST  the addresses or CIDR ranges that may use it, separated by commas",
    expires: "TIME  such as 2030-01-31 or 2030-01-31T12:00:00Z",
    ...GATEWAY_OPTION,
  },
  async run(input) {
    const { name, scopes, expires } = input.options;
    const expires_at = expires === undefined ? undefined : isoTime(expires);
    if (expires !== undefined && !expires_at)
      throw new UsageError("Write --expires as 2030-01-31 or 2030-01-31T12:00:00Z.");
    const fields: NewKey = {
      account: input.required("account"),
      name,
      scopes: splitList(scopes),
      tenants: restrictionIn(input, "tenants"),
      allowed_ips: restrictionIn(input, "allowed-ips"),
      expires_at,
      rate_limit: rateLimitOf(input.options["rate-limit"]),
    };
    const admin = connect(input);
    const note = await noteIfNew(admin, fields.account);
    return shown(await admin.createKey(fields), note, ONCE);
  },
};

export const listKeys: Command = {
  summary: "List keys",
  options: {
    account: "ID  only this account's",
    unused: "DURATION  only those that are older than this and were not used in it, such as 90d",
    revoked: "  revoked keys too",
    ...GATEWAY_OPTION,
  },
  async run(input) {
    const { account, unused } = input.options;
    const revoked = input.flag("revoked") ? "true" : undefined;
    const admin = connect(input);
    // An older gateway would ignore the filter, and list every key as unused.
    if (unused !== undefined) await admin.me();
    const { items: keys, lastPage } = await listOf("keys", (cursor) =>
      admin.listKeys({ limit: 100, account, unused, revoked, cursor }),
    );
    const columns = COLUMNS.concat(revoked ? "revoked_at" : []);
    const listed = keys.length > 0 ? tableOf(keys, columns) : "No keys.";
    const data = { keys, paused_at: lastPage?.paused_at };
    const caveat = unused === undefined ? [] : ["Use is known only from the day on which the journal was bound."];
    const pause = pauseIn(data).map((sentence) => `${sentence} A key that was used only then seems unused.`);
    return { data, text: [listed, ...caveat, ...pause].join("\n\n") };
  },
};

export const showKey: Command = {
  summary: "Show a key's record, even if it is revoked",
  args: ["KEY_ID"],
  options: GATEWAY_OPTION,
  run: async (input) => shown(await connect(input).getKey(keyIdIn(input))),
};

export const revokeKey: Command = {
  summary: "Revoke a key for good",
  args: ["KEY_ID"],
  options: GATEWAY_OPTION,
  async run(input) {
    const admin = connect(input);
    const id = keyIdIn(input);
    await admin.revokeKey(id);
    return { data: { id, revoked: true }, text: `Revoked ${id}.` };
  },
};

async function keyFromStdin(): Promise<string> {
  if (process.stdin.isTTY) console.error("Paste the key, then press Enter and Ctrl+D.");
  const key = (await readText(process.stdin)).trim();
  if (key === "") throw new UsageError("--key-stdin found no key in standard input.");
  return key;
}

export const rotateKey: Command = {
  summary: "Replace a key with a new one, shown once",
  args: ["KEY_ID"],
  options: {
    grace: "DURATION  how long the old key still works, such as 24h (default: not at all)",
    "key-stdin": "  read the successor from standard input, where the origin must know it too",
    ...GATEWAY_OPTION,
  },
  async run(input) {
    const admin = connect(input);
    const id = keyIdIn(input);
    const given = input.flag("key-stdin") ? await keyFromStdin() : undefined;
    const { key, warning, ...record } = await admin.rotateKey(id, { grace: input.options.grace, key: given });
    if (given !== undefined) return shown(record);
    const { text } = shown({ ...record, key }, ONCE, warning && `Warning: ${warning}`);
    return { data: { ...record, key, warning }, text };
  },
};
