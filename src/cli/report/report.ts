import { setFlagsFromString } from "node:v8";
import type { Seen } from "../../admin-client/report/evidence.ts";
import { type Count, type Findings, findingsIn, type OldCaller } from "../../admin-client/report/findings.ts";
import { seenInJournal } from "../../admin-client/report/from-journal.ts";
import { typeScriptOf } from "../../admin-client/report/source.ts";
import { extentOf, HEADINGS, PASTE_KEYS, PASTE_ROUTES, remarksOn, warningOn } from "../../admin-client/report/text.ts";
import type { JsonObject } from "../../util/json.ts";
import { type Command, type Input, type Output, table, UsageError } from "../command.ts";
import { connect } from "../connect.ts";
import { readLogs } from "./from-logs.ts";

const NO_LINES =
  "No line of the gateway's is in this log. It writes one only for an error, or for a request that it would refuse.";

function section<Row extends Count>(heading: string, rows: Row[], remarks: (row: Row) => string[]): string[] {
  if (rows.length === 0) return [];
  const cells = rows.map((row) => [
    row.route,
    row.code,
    `${row.requests}`,
    `${row.callers}${row.callers_capped ? "+" : ""}`,
    row.sample_request_id || "-",
  ]);
  const headings = ["route", "code", "requests", "callers", "sample request id"];
  return [`${heading}\n\n${table([headings, ...cells], [[], ...rows.map(remarks)])}`];
}

function oldCallersText(rows: OldCaller[]): string {
  if (rows.length === 0) return "Nobody was seen to get an error without the envelope.";
  const cells = rows.map(({ account, user_agent, errors, sample_request_id }) => [
    account === undefined ? `User-Agent ${user_agent}` : `account ${account}`,
    `${errors}`,
    sample_request_id || "-",
  ]);
  return `Still get errors without the envelope\n\n${table([["caller", "errors", "sample request id"], ...cells])}`;
}

function configText({ would_refuse, suggested, suggested_routes: routes }: Findings): string[] {
  const parts: string[] = [];
  if (Object.keys(suggested).length > 0) parts.push(`${PASTE_KEYS}:`, typeScriptOf(suggested));
  if (routes.length > 0) parts.push(`${PASTE_ROUTES}:`, typeScriptOf({ routes }));
  const warning = warningOn(would_refuse);
  return warning ? [...parts, warning] : parts;
}

function reportText(findings: Findings, seen: Seen): string[] {
  const { would_refuse: rows, refused_now, without_envelope, notes } = findings;
  const sections = Object.entries(HEADINGS).flatMap(([kind, heading]) => {
    const ofKind = rows.filter((row) => row.kind === kind);
    return section(heading, ofKind, remarksOn);
  });
  return [
    ...(rows.length > 0 ? sections : ["No observed guard objected to a request that was seen."]),
    ...section("Refused now: these guards are enforced already", refused_now, () => []),
    // Which config the advice is for must be read before the advice is pasted.
    ...notes.filter((note) => note === seen.caveat),
    ...configText(findings),
    ...notes.filter((note) => note !== seen.caveat),
    oldCallersText(without_envelope),
    extentOf(seen).join(" "),
  ];
}

function seenJson({ since, until, requests, missing, isSampled, pausedAt }: Seen): JsonObject {
  const iso = (time: number | undefined): string | null => (time === undefined ? null : new Date(time).toISOString());
  return {
    since: iso(since),
    until: iso(until),
    requests: requests ?? null,
    missing,
    sampled: isSampled,
    paused_at: pausedAt,
  };
}

async function fromJournal(input: Input): Promise<Output> {
  if (input.args.length > 0) throw new UsageError("Give --url or log files, and not both.");
  const seen = await seenInJournal(connect(input), input.options.since ?? "7d");
  const findings = findingsIn(seen);
  return { data: { ...findings, seen: seenJson(seen) }, text: reportText(findings, seen).join("\n\n") };
}

async function fromLogs({ args, options }: Input): Promise<Output> {
  if (options.since !== undefined) throw new UsageError("--since needs --url. A log is read whole.");
  if (args.length === 0 && process.stdin.isTTY) throw new UsageError("Give --url, name a log file, or pipe a log in.");
  // On a machine with much memory, V8 would let garbage grow to several times what is in use.
  setFlagsFromString("--heap-growing-percent=20");
  setFlagsFromString("--semi-space-growth-factor=1");
  const { seen, lines, skipped, problems } = await readLogs(args.length > 0 ? args : ["-"]);
  const findings = findingsIn(seen);
  const body = lines > 0 ? reportText(findings, seen) : [NO_LINES, ...extentOf(seen).slice(1)];
  const counts = `Read ${lines} of the gateway's lines, and skipped ${skipped} foreign lines.`;
  return {
    data: { ...findings, seen: seenJson(seen), lines, skipped, problems },
    text: [...body, counts, ...problems].join("\n\n"),
    failed: problems.length > 0,
  };
}

export const report: Command = {
  summary: "Show what enforcing would break, and the config that avoids it",
  args: ["[FILE…]"],
  options: {
    url: "URL  read this gateway's journal, and no log",
    since: "WHEN  with --url: an ISO time, or a duration back from now (default: 7d)",
  },
  run: (input) => (input.options.url === undefined ? fromLogs(input) : fromJournal(input)),
};
