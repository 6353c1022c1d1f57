import type { Defer } from "../../storage/calls.ts";
import type { StoredResponse } from "../../storage/idempotency/record.ts";
import { acceptsCoding, decompress, isAutomatic, isIdentity } from "../../util/http/codings.ts";
import { forgetOldBytes } from "../../util/http/headers.ts";
import { mediaTypeOf } from "../../util/http/media.ts";
import { concat, consume, discard, type ReadOutcome } from "../../util/streams.ts";
import { withTimeout } from "../../util/time.ts";

const BROKEN = "the origin's answer broke off";
const MAX_BYTES = 1024 * 1024;
const MAX_INFLATED_BYTES = 16 * MAX_BYTES;
/** How long an answer of unknown length is waited for before it is treated as a stream. */
const PATIENCE_MS = 1000;

export interface ResponseRecorder {
  /** Records that the request ran, with its answer where that is known. */
  finish(answer?: StoredResponse): Promise<void>;
  /** Given how the body of an answer that streams will end: with a cause, if the origin breaks it off. */
  onStream(end: Promise<string | undefined>): void;
  defer: Defer;
  leaseMs: number;
}

function responseFrom({ status, headers, body }: Omit<StoredResponse, "headers"> & { headers: HeadersInit }): Response {
  return new Response([204, 205, 304].includes(status) ? null : body, { status, headers });
}

/** A stored answer, in no coding that this retry does not accept. */
export async function replay(answer: StoredResponse, acceptEncoding: string): Promise<Response> {
  const coding = answer.headers.find(([name]) => name === "content-encoding")?.[1] ?? "";
  if (isIdentity(coding) || acceptEncoding === answer.acceptEncoding || acceptsCoding(acceptEncoding, coding))
    return responseFrom(answer);
  // A gzip or br answer was decoded as it was read, and is stored so.
  const decoded = isAutomatic(coding)
    ? { bytes: answer.body, complete: true }
    : await decompress(answer.body, coding, MAX_INFLATED_BYTES);
  if (!decoded?.complete) return responseFrom(answer);
  const headers = new Headers(answer.headers);
  headers.delete("content-encoding");
  forgetOldBytes(headers);
  return responseFrom({ status: answer.status, headers: [...headers], body: decoded.bytes });
}

/**
 * Passes a body on while it collects a copy. `copy` is the whole body, or `undefined` as soon as it proves too large
 * or broken. (A native `tee` holds the client's branch back while the other waits for more.)
 */
function passAndCopy(
  body: ReadableStream<Uint8Array>,
  defer: Defer,
): { live: ReadableStream; copy: Promise<Uint8Array | undefined>; pump: Promise<ReadOutcome> } {
  const { readable, writable } = new IdentityTransformStream();
  const writer = writable.getWriter();
  const copy = Promise.withResolvers<Uint8Array | undefined>();
  const chunks: Uint8Array[] = [];
  let size = 0;
  const pump = consume(body, Number.POSITIVE_INFINITY, (chunk) => {
    size += chunk.length;
    const delivered = writer.write(chunk).then(
      () => true,
      () => false,
    );
    // Within the bound the copy does not wait for the client, who may have left.
    if (size <= MAX_BYTES) return chunks.push(chunk) > 0;
    chunks.length = 0;
    copy.resolve(undefined);
    return delivered;
  });
  defer(
    pump.then((outcome) => {
      copy.resolve(outcome === "complete" && size <= MAX_BYTES ? concat(chunks, size) : undefined);
      if (outcome === "stopped") discard(body);
      (outcome === "complete" ? writer.close() : writer.abort(new Error(BROKEN))).catch(() => {});
    }),
  );
  return { live: readable, copy: copy.promise, pump };
}

/** Records an answer before any of it leaves, and returns it for the client. At most 1 MB of it is ever held. */
export async function storeResponse(
  response: Response,
  { finish, onStream, defer, leaseMs }: ResponseRecorder,
): Promise<{ response: Response; isWhole: boolean }> {
  const { status, headers, body } = response;
  const length = headers.get("content-length");
  if (Number(length) > MAX_BYTES || status === 101) {
    await finish();
    return { response, isWhole: false };
  }

  const { live = null, copy = Promise.resolve(new Uint8Array()), pump } = body ? passAndCopy(body, defer) : {};
  const whole = copy.then((bytes) => bytes && { status, headers: [...headers], body: bytes });
  const events = mediaTypeOf(headers.get("content-type")) === "text/event-stream";
  const patienceMs = length !== null ? leaseMs / 2 : events ? 0 : PATIENCE_MS;
  const answer = await withTimeout(patienceMs, whole).catch(() => undefined);
  await finish(answer);
  if (answer) {
    discard(live);
    return { response: responseFrom({ ...answer, headers }), isWhole: true };
  }
  // A slow answer that turns out to be small can still be replayed.
  defer(whole.then((late) => late && finish(late)));
  if (pump) onStream(pump.then((outcome) => (outcome === "broken" ? BROKEN : undefined)));
  const streamed = new Response(live, response);
  // It was decoded as it was read, and the runtime would hold it back in order to compress it again.
  if (isAutomatic(headers.get("content-encoding"))) {
    streamed.headers.delete("content-encoding");
    forgetOldBytes(streamed.headers);
  }
  return { response: streamed, isWhole: false };
}
