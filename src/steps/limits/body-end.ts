import { isAutomatic } from "../../util/http/codings.ts";
import { describeAsDecoded } from "../../util/http/headers.ts";
import { peek } from "../../util/streams.ts";

// The runtime does not say when it has sent a body, so the body has to pass through here for its end to be seen.

/** Copying takes CPU time for each chunk. The last chunk of a longer body leaves as `beforeEnd` is called. */
const MAX_COPIED_BYTES = 1024 * 1024;
const MAX_WHOLE_BYTES = 256 * 1024;
/** A body that is in memory has been read well within this time. */
const WHOLE_MS = 10;

/** The client gets the end of the body, or its break, only after this has resolved. It must not reject. */
type BeforeEnd = () => Promise<void>;

/** A native pipe, which takes no CPU time for each chunk. The client learns of the end when `writable` is closed. */
function pipe(body: ReadableStream<Uint8Array>, writable: WritableStream): Promise<void> {
  return body.pipeTo(writable, { preventClose: true, preventAbort: true });
}

/** A client that knows the length waits for no end, so the last chunk has to be held back, which a pipe cannot do. */
async function copy(
  body: ReadableStream<Uint8Array>,
  writable: WritableStream,
  length: number,
  beforeEnd: BeforeEnd,
): Promise<void> {
  const writer = writable.getWriter();
  let left = length;
  try {
    for await (const chunk of body) {
      left -= chunk.length;
      if (left <= 0) await beforeEnd();
      await writer.write(chunk);
    }
  } finally {
    writer.releaseLock();
  }
}

async function finish(flow: Promise<void>, writable: WritableStream, beforeEnd: BeforeEnd): Promise<void> {
  try {
    await flow.finally(beforeEnd);
    await writable.close();
  } catch (error) {
    await writable.abort(error).catch(() => {});
  }
}

function streamed(
  response: Response,
  body: ReadableStream<Uint8Array>,
  length: number,
  beforeEnd: BeforeEnd,
): Response {
  // Reading decodes it, and the runtime would hold it back in order to compress it again.
  const isDecoded = isAutomatic(response.headers.get("content-encoding"));
  const isFixed = length > 0 && !isDecoded;
  const { readable, writable } = isFixed ? new FixedLengthStream(length) : new IdentityTransformStream();
  const flow = isFixed && length <= MAX_COPIED_BYTES ? copy(body, writable, length, beforeEnd) : pipe(body, writable);
  void finish(flow, writable, beforeEnd);
  const watched = new Response(readable, response);
  if (isDecoded) describeAsDecoded(watched.headers);
  if (!isFixed) watched.headers.delete("content-length");
  return watched;
}

/** A part of a compressed file cannot be decoded, and reading it would try to. */
function mustPassUnread({ status, headers }: Response): boolean {
  return status === 206 && isAutomatic(headers.get("content-encoding"));
}

/**
 * The same response, with a body whose end waits for `beforeEnd`, which may be called twice. Only a body that
 * `isOrigins` is held to its `Content-Length`, since one that has been replaced may have the old one's.
 */
export async function withBodyEnd(response: Response, isOrigins: boolean, beforeEnd: BeforeEnd): Promise<Response> {
  const { body, headers } = response;
  const length = Number(headers.get("content-length") ?? Number.NaN);
  if (!body || (isOrigins && length === 0) || mustPassUnread(response)) {
    await beforeEnd();
    return response;
  }
  if (isOrigins) return streamed(response, body, length, beforeEnd);
  // Most others are in memory. Sent whole, they keep the length that the runtime gives them.
  const start = await peek(body, MAX_WHOLE_BYTES, WHOLE_MS);
  if (start.outcome !== "complete") return streamed(response, start.rest(), Number.NaN, beforeEnd);
  await beforeEnd();
  return new Response(start.bytes, response);
}
