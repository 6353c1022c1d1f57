import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { markedEncoding } from "../util/text.ts";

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
