import { connect, GATEWAY_OPTION, objectsIn, pagesOf } from "../../admin-client/client.ts";
import type { JsonObject } from "../../util/json.ts";
import { isTextList } from "../../util/json.ts";
import { type Command, cell, type Input, tableOf, UsageError } from "../command.ts";
import { gapsIn, storyOf } from "./story.ts";

const SINCE = "TIME  an ISO time, or a duration back from now (default: 24h)";
const ACCOUNT = "ID  only this account's";
const LIMIT = "NUMBER  how many to show (default: 50)";
const USAGE_COLUMNS = ["requests", "errors", "refused", "credits", "p50_ms", "p99_ms"];

/** The first `most` items of a list, and its last page. */
async function listOf(
  input: Input,
  path: string,
  member: string,
  query: Record<string, string | undefined>,
  most: number,
): Promise<[JsonObject[], JsonObject]> {
  const items: JsonObject[] = [];
  let last: JsonObject = {};
  for await (last of pagesOf(connect(input), path, { account: input.option("account"), ...query })) {
    items.push(...objectsIn(last[member]));
    if (items.length >= most) break;
  }
  const hasMore = items.length > most || typeof last.next_cursor === "string";
  return [items.slice(0, most), { uncounted: last.uncounted, unrecorded: last.unrecorded, more: hasMore }];
}

function limitIn(input: Input): number {
  const limit = input.option("limit") ?? "50";
  if (!/^[1-9]\d{0,6}$/.test(limit)) throw new UsageError("--limit takes a whole number above zero.");
  return Number(limit);
}

function moreIn({ more }: JsonObject): string[] {
  return more ? ["There are more: raise --limit."] : [];
}

/** An id is often pasted with the quotes or the full stop that stood around it. */
export function requestIdIn(text: string): string | undefined {
  const [, id] = text.match(/req_([\da-z]{26})(?![\da-z])/i) ?? [];
  return id && `req_${id.toUpperCase()}`;
}

export const explainRequest: Command = {
  summary: "Tell what became of a request that failed",
  args: ["REQUEST_ID"],
  options: GATEWAY_OPTION,
  async run(input) {
    const id = requestIdIn(input.args[0] ?? "");
    if (!id) throw new UsageError("REQUEST_ID is req_ and 26 letters and digits, as in an error's request_id.");
    const record = await connect(input)("GET", `/requests/${id}`);
    return { data: record, text: storyOf(record).join("\n") };
  },
};

function marksOf({ is_new, removed }: JsonObject): string {
  const taken = isTextList(removed) && removed.length > 0 ? `removed: ${removed.join(", ")}` : "";
  return [is_new ? "new" : "", taken].filter(Boolean).join("; ");
}

export const listErrors: Command = {
  summary: "Show what is failing, by cause",
  args: [],
  options: { since: SINCE, account: ACCOUNT, limit: LIMIT, ...GATEWAY_OPTION },
  async run(input) {
    const [groups, rest] = await listOf(input, "/errors", "groups", { since: input.option("since") }, limitIn(input));
    const rows = groups.map((group) => ({ ...group, sample: group.sample_request_id }));
    const [header, ...lines] = tableOf(rows, ["count", "accounts", "status", "code", "endpoint", "sample"]).split("\n");
    const detail = (group: JsonObject = {}): string =>
      [marksOf(group) && `[${marksOf(group)}]`, cell(group.message)].filter(Boolean).join(" ").replaceAll("\n", " ");
    const list = [header, ...lines.map((line, index) => `${line}\n    ${detail(groups[index])}`)].join("\n");
    const text = [groups.length > 0 ? list : "Nothing failed in this period.", ...moreIn(rest), ...gapsIn(rest, true)];
    return { data: { groups, ...rest }, text: text.join("\n\n") };
  },
};

/** A spreadsheet would run a cell that starts like a formula. */
function csvCell(value: unknown): string {
  const text = String(value ?? "").replace(/^(?=\s*[=+@-]|[\t\r])/, "'");
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const showUsage: Command = {
  summary: "Show requests, errors, credits and latency",
  args: [],
  options: {
    by: "WHAT  account (the default), key, endpoint or hour",
    since: SINCE,
    until: "TIME  the same, for the period's end",
    account: ACCOUNT,
    csv: "  print CSV",
    ...GATEWAY_OPTION,
  },
  async run(input) {
    const by = input.option("by") ?? "account";
    const query = { by, since: input.option("since"), until: input.option("until"), limit: "10000" };
    const [rows, { more: _, ...gaps }] = await listOf(input, "/usage", "rows", query, Number.POSITIVE_INFINITY);
    const columns = ["name", ...(by === "key" ? ["account"] : []), ...USAGE_COLUMNS];
    const data = { rows, ...gaps };
    if (!input.flag("csv")) {
      const list = rows.length > 0 ? tableOf(rows, columns) : "No requests in this period.";
      return { data, text: [list, ...gapsIn(gaps, false)].join("\n\n") };
    }
    for (const gap of gapsIn(gaps, false)) console.error(gap);
    const lines = [columns, ...rows.map((row) => columns.map((column) => csvCell(row[column])))];
    return { data, text: lines.map((line) => line.join(",")).join("\n") };
  },
};

/** What a change says beyond who made it and to what. */
export function detailsOf({
  time,
  action,
  admin,
  address,
  account,
  key_id,
  request_id,
  ...details
}: JsonObject): string {
  return Object.entries(details)
    .map(([name, value]) => `${name}: ${cell(value)}`)
    .join(", ");
}

export const showAudit: Command = {
  summary: "Show who changed keys, accounts and credits",
  args: [],
  options: { account: ACCOUNT, key: "KEY_ID  only this key's", limit: LIMIT, ...GATEWAY_OPTION },
  async run(input) {
    const [changes, rest] = await listOf(
      input,
      "/audit",
      "changes",
      { key_id: input.option("key"), limit: "100" },
      limitIn(input),
    );
    const rows = changes.map((change) => ({ ...change, details: detailsOf(change) }));
    const list = tableOf(rows, ["time", "action", "admin", "address", "account", "key_id", "details"]);
    return {
      data: { changes, more: rest.more },
      text: [changes.length > 0 ? list : "No changes.", ...moreIn(rest)].join("\n\n"),
    };
  },
};
