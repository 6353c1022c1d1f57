import { parseAccept } from "hono/utils/accept";
import { type BodyPrefix, readPrefix } from "../streams.ts";

const FEED_BYTES = 512;
const DECODE_MS = 2000;
const FORMATS = new Map<string, "gzip" | "deflate" | "brotli">([
  ["gzip", "gzip"],
  ["x-gzip", "gzip"],
  ["deflate", "deflate"],
  ["br", "brotli"],
]);

export function isIdentity(coding: string | null | undefined): boolean {
  return !coding || /^identity$/i.test(coding);
}

/** The runtime undoes these two as a response is read, and applies them again to a response that names one. */
export function isAutomatic(coding: string | null | undefined): boolean {
  return coding === "gzip" || coding === "br";
}

/** Whether a body in this coding can be read. GraphQL Yoga writes "none" to keep proxies from compressing. */
export function isReadable(coding: string | null): boolean {
  return coding === null || isIdentity(coding) || coding === "none" || FORMATS.has(coding.toLowerCase());
}

/** A stream that undoes a `Content-Encoding`, or `undefined` for one that the runtime lacks, such as zstd. */
export function decoderFor(coding: string, firstByte = 0x78): DecompressionStream | undefined {
  const format = FORMATS.get(coding.toLowerCase());
  // Servers disagree on whether "deflate" has the zlib header, whose low four bits are 8.
  return format && new DecompressionStream(format === "deflate" && firstByte % 16 !== 8 ? "deflate-raw" : format);
}

/** At most `maxBytes` of what compressed bytes hold, or `undefined` if their coding is unknown. */
export async function decompress(bytes: Uint8Array, coding: string, maxBytes: number): Promise<BodyPrefix | undefined> {
  const decoder = decoderFor(coding, bytes[0]);
  if (!decoder) return undefined;
  // Fed in small pieces, so that no single write can inflate to much more than the bound. Brotli inflates far more.
  const step = coding.toLowerCase() === "br" ? Math.max(16, Math.ceil(bytes.length / 2 ** 16)) : FEED_BYTES;
  let offset = 0;
  const source = new ReadableStream<Uint8Array>({
    pull(controller) {
      if (offset < bytes.length) controller.enqueue(bytes.subarray(offset, offset + step));
      else controller.close();
      offset += step;
    },
  });
  return readPrefix(source.pipeThrough(decoder), maxBytes, DECODE_MS);
}

/** Whether an `Accept-Encoding` allows a coding. A client that sends none is given no coding at all. */
export function acceptsCoding(accept: string, coding: string): boolean {
  const entries = parseAccept(accept.toLowerCase());
  const entry = entries.find(({ type }) => type === coding.toLowerCase()) ?? entries.find(({ type }) => type === "*");
  return entry !== undefined && entry.q > 0;
}

/** An `Accept-Encoding` without the codings that the gateway could not read. */
export function readableCodings(accept: string): string {
  const entries = accept.split(",").filter((entry) => /^\s*(gzip|deflate|br|identity)\s*(;|$)/i.test(entry));
  return entries.join(",").trim() || "identity";
}
