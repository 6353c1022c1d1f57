import { setFlagsFromString } from "node:v8";
import type { Seen } from "../../admin-client/report/evidence.ts";
import { findingsIn } from "../../admin-client/report/findings.ts";
import { seenInJournal } from "../../admin-client/report/from-journal.ts";
import { extentOf } from "../../admin-client/report/text.ts";
import type { JsonObject } from "../../util/json.ts";
import { type Command, type Input, type Output, UsageError } from "../command.ts";
import { connect } from "../connect.ts";
import { readLogs } from "./from-logs.ts";
import { reportText } from "./text.ts";

const NO_LINES =
  "No line of the gateway's is in this log. It writes one only for an error, or for a request that it would refuse.";

function seenJson({ since, until, requests, missing, isSampled }: Seen): JsonObject {
  const iso = (time: number | undefined): string | null => (time === undefined ? null : new Date(time).toISOString());
  return { since: iso(since), until: iso(until), requests: requests ?? null, missing, sampled: isSampled };
}

async function fromJournal(input: Input): Promise<Output> {
  if (input.args.length > 0) throw new UsageError("Give --url or log files, and not both.");
  const seen = await seenInJournal(connect(input), input.option("since") ?? "7d");
  const findings = findingsIn(seen);
  return { data: { ...findings, seen: seenJson(seen) }, text: reportText(findings, seen).join("\n\n") };
}

async function fromLogs({ args, option }: Input): Promise<Output> {
  if (option("since") !== undefined) throw new UsageError("--since needs --url. A log is read whole.");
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
  run: (input) => (input.option("url") === undefined ? fromLogs(input) : fromJournal(input)),
};
