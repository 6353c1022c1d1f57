import { isAutomatic } from "../util/http/codings.ts";
import { describeAsDecoded } from "../util/http/headers.ts";
import { peek } from "../util/streams.ts";
import { lengthOf } from "./answer.ts";
import { type BeforeEnd, PassThrough } from "./pass-through.ts";

/** Copying takes CPU time for each chunk. The last chunk of a longer body leaves without waiting for the hook. */
const MAX_COPIED_BYTES = 1024 * 1024;
const MAX_WHOLE_BYTES = 256 * 1024;
/** A body that is in memory has been read well within this time. */
const WHOLE_MS = 10;

/** A client that knows the length waits for no end, so the last chunk has to be held back, which a pipe cannot do. */
function copied(body: ReadableStream<Uint8Array>, length: number, beforeEnd: BeforeEnd): PassThrough {
  const copy = new PassThrough(length);
  const writeAll = async (): Promise<void> => {
    let left = length;
    for await (const chunk of body) {
      left -= chunk.length;
      if (left <= 0) await beforeEnd();
      await copy.write(chunk);
    }
  };
  copy.endAfter(writeAll());
  return copy;
}

async function streamed(
  response: Response,
  body: ReadableStream<Uint8Array>,
  length: number | undefined,
  beforeEnd: BeforeEnd,
): Promise<Response> {
  const isShort = length !== undefined && length <= MAX_COPIED_BYTES;
  const passed = isShort ? copied(body, length, beforeEnd) : PassThrough.of(body, length);
  await passed.beforeEnd(beforeEnd);
  const watched = new Response(passed.body, response);
  // Reading decodes it, and the runtime would hold it back in order to compress it again.
  if (isAutomatic(response.headers.get("content-encoding"))) describeAsDecoded(watched.headers);
  if (length === undefined) watched.headers.delete("content-length");
  return watched;
}

/**
 * The same response, with a body whose end waits for `beforeEnd`, which may be called twice. A body that has been
 * replaced may stand beside the old one's `Content-Length`, so that counts only where it is trusted.
 */
export async function withBodyEnd(
  response: Response,
  hasTrustedLength: boolean,
  beforeEnd: BeforeEnd,
): Promise<Response> {
  const { body } = response;
  const length = lengthOf(response);
  if (!body || (hasTrustedLength && length === 0)) {
    await beforeEnd();
    return response;
  }
  if (hasTrustedLength) return streamed(response, body, length, beforeEnd);
  // Most others are in memory. Sent whole, they keep the length that the runtime gives them.
  const start = await peek(body, MAX_WHOLE_BYTES, WHOLE_MS);
  if (start.outcome !== "complete") return streamed(response, start.rest(), undefined, beforeEnd);
  await beforeEnd();
  return new Response(start.bytes, response);
}
