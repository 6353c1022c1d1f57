import { createReadStream } from "node:fs";
import { messageOf } from "../../util/text.ts";
import { textOf } from "../file-text.ts";

const MAX_LINE = 1024 * 1024;

interface Line {
  number: number;
  text: string;
}

/** A fault in a file, at one of its lines. */
export class LineError extends Error {
  constructor(file: string, line: number, cause: string) {
    super(`${file}, line ${line}: ${cause}`);
  }
}

function causeOf(error: unknown): string {
  const code = error instanceof Error && "code" in error ? error.code : undefined;
  if (code === "Z_BUF_ERROR") return "its gzip data is cut short";
  return code === "ENOENT" ? "there is no such file" : messageOf(error);
}

async function* piecesOf(file: string): AsyncIterable<string> {
  try {
    yield* textOf(createReadStream(file));
  } catch (error) {
    throw new Error(`Could not read ${file}: ${causeOf(error)}.`);
  }
  yield "\n";
}

/** The lines of a file that hold anything, whatever its line ends, and in UTF-8 or UTF-16. */
export async function* linesOf(file: string): AsyncIterable<Line> {
  let number = 0;
  let partial = "";
  for await (const piece of piecesOf(file)) {
    // A closing carriage return waits, since its line feed may be in the next piece.
    const lines = (partial + piece).split(/\r*\n|\r(?!\r*$)/);
    partial = lines.pop() ?? "";
    for (const line of lines) {
      number++;
      // DOS ends a text with Ctrl-Z.
      const text = line.replaceAll("\x1a", "").trim();
      if (text.includes("\ufffd"))
        throw new LineError(file, number, "it is neither UTF-8 nor UTF-16. Save the file as UTF-8.");
      if (text !== "") yield { number, text };
    }
    if (partial.length > MAX_LINE)
      throw new LineError(file, number + 1, "it is over 1 MB long, so this is not the right file.");
  }
}
