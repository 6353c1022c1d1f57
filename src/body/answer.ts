import { decompress, isAutomatic, isIdentity } from "../util/http/codings.ts";
import { type BodyPrefix, peek } from "../util/streams.ts";
import { withTimeout } from "../util/time.ts";
import { PassThrough } from "./pass-through.ts";

const ERROR_MS = 2000;
const NOTHING = new Uint8Array();

interface ReadOptions {
  maxBytes: number;
  /** By default, as long as an error's body is waited for. */
  waitMs?: number;
  /**
   * Up to this declared length a body is read in one piece, which is much faster than a stream, but passes none of
   * it on until all has come. By default, `maxBytes`.
   */
  onePieceBytes?: number;
}

/** The start of an answer's body, with its content coding undone. */
export interface AnswerBody extends BodyPrefix {
  /** False for a body that was too slow, broke off, or has a coding that cannot be undone. */
  readable: boolean;
  /** The whole body as it came, for sending on. It can be taken once. */
  original(): BodyInit | null;
  cancel(): void;
}

/** The length of the body as it will be read, or `undefined` where only reading will tell. */
export function lengthOf({ headers }: Response): number | undefined {
  const length = headers.get("content-length");
  return length === null || isAutomatic(headers.get("content-encoding")) ? undefined : Number(length);
}

/** A stream of bytes that are yet to come, which breaks if they never do. */
function streamOf(bytes: Promise<Uint8Array>): ReadableStream<Uint8Array> {
  const start = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    controller.enqueue(await bytes);
    controller.close();
  };
  return new ReadableStream({ start });
}

async function readInOnePiece(response: Response, waitMs: number): Promise<AnswerBody> {
  const reading = response.bytes();
  const bytes = await withTimeout(waitMs, reading).catch(() => undefined);
  const readable = bytes !== undefined;
  const original = (): BodyInit => bytes ?? streamOf(reading);
  return { bytes: bytes ?? NOTHING, complete: readable, readable, original, cancel() {} };
}

/** Reads the start of an origin's answer, a success or an error, and loses nothing of it. */
export async function readAnswer(response: Response, options: ReadOptions): Promise<AnswerBody> {
  const { maxBytes, waitMs = ERROR_MS, onePieceBytes = maxBytes } = options;
  if (!response.body) return { bytes: NOTHING, complete: true, readable: true, original: () => null, cancel() {} };
  const length = lengthOf(response);
  const coding = response.headers.get("content-encoding") ?? "";
  if (!coding && length !== undefined && length <= onePieceBytes) return readInOnePiece(response, waitMs);

  const { bytes, outcome, rest, cancel } = await peek(response.body, maxBytes, waitMs);
  const hasEnded = outcome === "complete";
  const hasArrived = hasEnded || outcome === "stopped";
  const original = (): BodyInit => {
    if (hasEnded) return bytes;
    return length === undefined ? rest() : PassThrough.of(rest(), length).body;
  };
  if (isIdentity(coding) || isAutomatic(coding) || bytes.length === 0)
    return { bytes: bytes.subarray(0, maxBytes), complete: hasEnded, readable: hasArrived, original, cancel };

  const decoded = (await decompress(bytes, coding, maxBytes)) ?? { bytes: NOTHING, complete: false };
  const wasCut = decoded.bytes.length >= maxBytes || (!hasEnded && decoded.bytes.length > 0);
  return { ...decoded, readable: hasArrived && (decoded.complete || wasCut), original, cancel };
}
