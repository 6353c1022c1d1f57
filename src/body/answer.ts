import { decompress, isAutomatic, isIdentity } from "../util/http/codings.ts";
import type { BodyPrefix } from "../util/streams.ts";
import { peek } from "../util/streams.ts";
import { withTimeout } from "../util/time.ts";

export const ERROR_BYTES = 256 * 1024;
const ERROR_MS = 2000;
const NOTHING = new Uint8Array();

/** The start of an error's body, with its content coding undone. */
export interface ErrorBody extends BodyPrefix {
  /** False for a body that was too slow, broke off, or has a coding that cannot be undone. */
  readable: boolean;
  /** The body as it came, for sending on. It can be taken once. */
  original(): BodyInit | null;
  cancel(): void;
}

/** Reads at most `maxBytes` of an error. With `lossless`, even a body that is too slow can still be sent on. */
export async function readErrorBody(
  response: Response,
  maxBytes: number,
  lossless = false,
  ms = ERROR_MS,
): Promise<ErrorBody> {
  const { headers } = response;
  const coding = headers.get("content-encoding");
  const length = coding === null ? Number(headers.get("content-length") ?? Number.NaN) : Number.NaN;
  if (length <= maxBytes && !lossless) {
    // The usual case, and much faster than reading a stream.
    const bytes = await withTimeout(ms, response.bytes()).catch(() => undefined);
    const readable = bytes !== undefined;
    return { bytes: bytes ?? NOTHING, complete: readable, readable, original: () => bytes ?? null, cancel() {} };
  }
  if (!response.body) return { bytes: NOTHING, complete: true, readable: true, original: () => null, cancel() {} };

  const { bytes, outcome, rest, cancel } = await peek(response.body, maxBytes, ms);
  const ended = outcome === "complete";
  const original = (): BodyInit =>
    ended ? bytes : length >= 0 ? rest().pipeThrough(new FixedLengthStream(length)) : rest();
  const arrived = ended || outcome === "stopped";
  if (coding === null || isIdentity(coding) || isAutomatic(coding) || bytes.length === 0)
    return { bytes: bytes.subarray(0, maxBytes), complete: ended, readable: arrived, original, cancel };
  const decoded = (await decompress(bytes, coding, maxBytes)) ?? { bytes: NOTHING, complete: false };
  const readable =
    arrived && (decoded.complete || decoded.bytes.length >= maxBytes || (!ended && decoded.bytes.length > 0));
  return { ...decoded, readable, original, cancel };
}
