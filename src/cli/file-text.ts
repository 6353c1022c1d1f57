import { createReadStream } from "node:fs";
import { readFile } from "node:fs/promises";
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { markedEncoding, messageOf } from "../util/text.ts";

const MAX_LINE = 1024 * 1024;
const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024;

type Bytes = AsyncIterable<Uint8Array>;

/** The first bytes of a stream, and the stream again from its start. */
async function withStart(source: Bytes): Promise<{ start: Uint8Array; bytes: Bytes }> {
  const iterator = source[Symbol.asyncIterator]();
  let start: Uint8Array = new Uint8Array();
  while (start.length < 3) {
    const { done, value } = await iterator.next();
    if (done) break;
    start = Buffer.concat([start, value]);
  }
  async function* whole(): Bytes {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { start, bytes: whole() };
}

/** A file as pieces of text, whether it is gzipped or not, and in UTF-8 or UTF-16. */
export async function* textOf(source: Bytes): AsyncIterable<string> {
  let file = await withStart(source);
  if (file.start[0] === 0x1f && file.start[1] === 0x8b) {
    // A fault of either stream reaches whoever reads the last.
    file = await withStart(pipeline(Readable.from(file.bytes, { objectMode: false }), createGunzip(), () => {}));
  }
  const { start, bytes } = file;
  if (start[0] === 0x50 && start[1] === 0x4b && start[2] === 3) throw new Error("it is a zip archive; unpack it first");
  const decoder = new TextDecoder(markedEncoding(start) ?? "utf-8");
  for await (const chunk of bytes) yield decoder.decode(chunk, { stream: true });
  yield decoder.decode();
}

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

export function readBytes(file: string): Promise<Uint8Array> {
  return readFile(file).catch((error) => {
    throw new Error(`Could not read ${file} (${error.code}). Check the path.`);
  });
}

export async function readDocument(file: string): Promise<Uint8Array> {
  const bytes = await readBytes(file);
  if (bytes.length <= MAX_DOCUMENT_BYTES) return bytes;
  throw new Error(`${file} is over 16 MB, too large for a Worker's memory. Save it without spaces or examples.`);
}
