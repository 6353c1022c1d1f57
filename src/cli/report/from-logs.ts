import { createReadStream } from "node:fs";
import { messageOf } from "../../util/text.ts";
import { printable } from "../command.ts";
import { LogParser } from "./log-parser.ts";
import { textOfLog } from "./log-text.ts";
import type { Seen } from "./observations.ts";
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

export interface Logs {
  seen: Seen;
  /** The gateway's own lines, and the foreign ones. */
  lines: number;
  skipped: number;
  problems: string[];
}

/** Reads these files, of which `-` is standard input. */
export async function readLogs(files: string[]): Promise<Logs> {
  const tally = new Tally();
  const parser = new LogParser((line) => tally.add(line));
  const problems: string[] = [];
  for (const file of files) {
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
  const seen = { ...tally.seen(), requests: parser.requests || undefined, isSampled: parser.isSampled };
  return { seen, lines: tally.lines, skipped: parser.skipped, problems };
}
