import { createReadStream } from "node:fs";
import { messageOf } from "../../util/text.ts";
import type { Command } from "../command.ts";
import { printable, table, UsageError } from "../command.ts";
import { LogParser } from "./log-parser.ts";
import { textOfLog } from "./log-text.ts";
import type { OldCallerRow, RefusalRow } from "./tally.ts";
import { Tally } from "./tally.ts";

const PROGRESS_MS = 250;

/** Passes bytes on, and shows on a terminal how many have gone by. */
async function* withProgress(source: AsyncIterable<Uint8Array>, name: string): AsyncIterable<Uint8Array> {
  let [bytes, shownAt, shown] = [0, Date.now(), false];
  for await (const chunk of source) {
    bytes += chunk.length;
    if (process.stderr.isTTY && Date.now() - shownAt >= PROGRESS_MS) {
      process.stderr.write(`\r${printable(name)}: ${Math.round(bytes / 2 ** 20)} MB read`);
      [shownAt, shown] = [Date.now(), true];
    }
    yield chunk;
  }
  if (shown) process.stderr.write("\r\x1b[K");
}

function refusalsText(rows: RefusalRow[]): string {
  if (rows.length === 0) return "No request would have been refused.";
  const [header, ...lines] = table([
    ["route", "code", "requests", "callers", "sample request id"],
    ...rows.map((row) => [
      row.route,
      row.code,
      `${row.requests}`,
      `${row.callers}${row.callers_capped ? "+" : ""}`,
      row.sample_request_id,
    ]),
  ]).split("\n");
  return [
    "Would have been refused:\n",
    header,
    ...lines.map((line, index) => `${line}\n    Change: ${rows[index]?.change}`),
  ].join("\n");
}

function oldCallersText(rows: OldCallerRow[]): string {
  if (rows.length === 0) return "Nobody got an error without the envelope.";
  const cells = rows.map(({ account, user_agent, errors, sample_request_id }) => [
    account === undefined ? `User-Agent ${user_agent}` : `account ${account}`,
    `${errors}`,
    sample_request_id,
  ]);
  return `Still get errors without the envelope:\n\n${table([["caller", "errors", "sample request id"], ...cells])}`;
}

export const report: Command = {
  summary: "Show from the logs what observed guards would refuse, and who takes no envelopes yet",
  args: ["[FILE…]"],
  options: {},
  async run({ args }) {
    if (args.length === 0 && process.stdin.isTTY) throw new UsageError("Name a log file, or pipe a log in.");
    const tally = new Tally();
    const parser = new LogParser((line) => tally.add(line));
    const problems: string[] = [];
    for (const file of args.length > 0 ? args : ["-"]) {
      const name = file === "-" ? "standard input" : file;
      try {
        for await (const text of textOfLog(withProgress(file === "-" ? process.stdin : createReadStream(file), name)))
          parser.write(text);
      } catch (error) {
        const isCut = /unexpected end of file/.test(messageOf(error));
        problems.push(`Could not read all of ${name}: ${isCut ? "its gzip data is cut short" : messageOf(error)}.`);
      }
      parser.end();
    }
    const [refusals, oldCallers] = [tally.refusals(), tally.oldCallers()];
    const findings =
      tally.lines > 0
        ? [refusalsText(refusals), oldCallersText(oldCallers)]
        : [
            "No line of the gateway's is in this log. It writes one only for an error, or for a request that it would refuse.",
          ];
    const counts = `Read ${tally.lines} of the gateway's lines, and skipped ${parser.skipped} foreign lines.`;
    return {
      data: {
        would_refuse: refusals,
        without_envelope: oldCallers,
        lines: tally.lines,
        skipped: parser.skipped,
        problems,
      },
      text: [...findings, counts, ...problems].join("\n\n"),
      failed: problems.length > 0,
    };
  },
};
