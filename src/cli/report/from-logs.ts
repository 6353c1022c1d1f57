import { createReadStream } from "node:fs";
import type { Seen } from "../../admin-client/report/evidence.ts";
import { messageOf } from "../../util/text.ts";
import { textOf } from "../file-text.ts";
import { Progress } from "../progress.ts";
import { LogParser } from "./log-parser.ts";
import { Tally } from "./tally.ts";

async function* withProgress(source: AsyncIterable<Uint8Array>, name: string): AsyncIterable<Uint8Array> {
  const progress = new Progress();
  let bytes = 0;
  for await (const chunk of source) {
    bytes += chunk.length;
    progress.show(`${name}: ${Math.round(bytes / 2 ** 20)} MB read`);
    yield chunk;
  }
  progress.clear();
}

interface Logs {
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
      for await (const text of textOf(withProgress(file === "-" ? process.stdin : createReadStream(file), name)))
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
