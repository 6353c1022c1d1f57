import { readErrorBody } from "../../body/answer.ts";
import { asksForStream } from "../../errors/protocols/trpc.ts";
import type { RequestContext } from "../../request/context.ts";
import { isJsonDocument, mediaTypeOf } from "../../util/http/media.ts";
import { withTimeout } from "../../util/time.ts";
import { isByteRange } from "./ranges.ts";

const WAIT_MS = 10_000;
/** Up to this declared length a body is read in one piece, which is much faster than a stream. */
const SHORT_BYTES = 64 * 1024;

export interface SuccessBody {
  /** Decoded. Unset for a body that is too long, too slow or broken. */
  bytes?: Uint8Array;
  /** The body as it came. */
  original: BodyInit | null;
}

/** Whether an answer is a whole JSON document that says it succeeded. */
export function isJsonSuccess(response: Response, { request, route, isPreflight }: RequestContext): boolean {
  const { status, headers, body } = response;
  if (body === null || request.method === "HEAD" || isPreflight) return false;
  if (status < 200 || status >= 300 || isByteRange(response)) return false;
  if (route.protocol === "trpc" && asksForStream(request.headers)) return false;
  return isJsonDocument(mediaTypeOf(headers.get("content-type")));
}

/** A stream of bytes that are yet to come, which breaks if they never do. */
function streamOf(bytes: Promise<Uint8Array>): ReadableStream<Uint8Array> {
  const start = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    controller.enqueue(await bytes);
    controller.close();
  };
  return new ReadableStream({ start });
}

/** Reads a success of up to `maxBytes`, and loses nothing of one that cannot be read. */
export async function readSuccessBody(response: Response, maxBytes: number): Promise<SuccessBody> {
  const { headers } = response;
  const length = headers.has("content-encoding") ? Number.NaN : Number(headers.get("content-length") ?? Number.NaN);
  if (length > maxBytes) return { original: response.body };
  if (length <= SHORT_BYTES) {
    const reading = response.bytes();
    const bytes = await withTimeout(WAIT_MS, reading).catch(() => undefined);
    return { bytes, original: bytes ?? streamOf(reading) };
  }
  const body = await readErrorBody(response, maxBytes, true, WAIT_MS);
  return { bytes: body.complete && body.readable ? body.bytes : undefined, original: body.original() };
}
