import { PassThrough } from "../../body/pass-through.ts";
import type { OriginAnswer } from "../../request/origin-handler.ts";
import type { Defer } from "../../storage/calls.ts";
import type { StoredResponse } from "../../storage/idempotency/record.ts";
import { acceptsCoding, decompress, isAutomatic, isIdentity } from "../../util/http/codings.ts";
import { describeAsDecoded } from "../../util/http/headers.ts";
import { mediaTypeOf } from "../../util/http/media.ts";
import { Chunks, consume, discard } from "../../util/streams.ts";
import { withTimeout } from "../../util/time.ts";

const BROKEN = "the origin's answer broke off";
const MAX_BYTES = 1024 * 1024;
const MAX_INFLATED_BYTES = 16 * MAX_BYTES;
const UNKNOWN_LENGTH_MS = 1000;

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
  describeAsDecoded(headers);
  return responseFrom({ status: answer.status, headers: [...headers], body: decoded.bytes });
}

interface CopiedBody {
  live: ReadableStream;
  /** The whole body, or `undefined` as soon as it proves too large or broken. */
  copy: Promise<Uint8Array | undefined>;
  /** Gives the cause if the origin breaks it off. */
  end: Promise<string | undefined>;
}

/** Passes a body on while it collects a copy. A native `tee` would hold the client's branch back for the other. */
function passAndCopy(body: ReadableStream<Uint8Array>, defer: Defer): CopiedBody {
  const live = new PassThrough();
  const copy = Promise.withResolvers<Uint8Array | undefined>();
  let chunks: Chunks | undefined = new Chunks();
  const pass = (chunk: Uint8Array): boolean | Promise<boolean> => {
    const delivered = live.write(chunk).then(
      () => true,
      () => false,
    );
    chunks?.add(chunk);
    // Within the bound the copy does not wait for the client, who may have left.
    if (chunks && chunks.size <= MAX_BYTES) return true;
    chunks = undefined;
    copy.resolve(undefined);
    return delivered;
  };
  const end = consume(body, Number.POSITIVE_INFINITY, pass).then((outcome) => {
    copy.resolve(outcome === "complete" ? chunks?.bytes() : undefined);
    if (outcome === "stopped") discard(body);
    void live.end(outcome === "complete" ? undefined : new Error(BROKEN));
    return outcome === "broken" ? BROKEN : undefined;
  });
  defer(end);
  return { live: live.body, copy: copy.promise, end };
}

/** How long an answer is waited for before it is treated as a stream. */
function patienceFor(headers: Headers, leaseMs: number): number {
  if (headers.has("content-length")) return leaseMs / 2;
  return mediaTypeOf(headers.get("content-type")) === "text/event-stream" ? 0 : UNKNOWN_LENGTH_MS;
}

/** Records an answer before any of it leaves, and returns it for the client. At most 1 MB of it is ever held. */
export async function storeAnswer(
  answer: OriginAnswer,
  finish: (stored?: StoredResponse) => Promise<void>,
  defer: Defer,
  leaseMs: number,
): Promise<OriginAnswer> {
  const { status, headers, body } = answer.response;
  if (Number(headers.get("content-length")) > MAX_BYTES || status === 101) {
    await finish();
    return answer;
  }

  const { live = null, copy = Promise.resolve(new Uint8Array()), end } = body ? passAndCopy(body, defer) : {};
  const whole = copy.then((bytes) => bytes && { status, headers: [...headers], body: bytes });
  const stored = await withTimeout(patienceFor(headers, leaseMs), whole).catch(() => undefined);
  await finish(stored);
  if (stored) {
    discard(live);
    // A body that was too slow to examine has arrived whole by now, and is worth reading again.
    const document = answer.document?.text === undefined ? undefined : answer.document;
    return { ...answer, response: responseFrom({ ...stored, headers }), document };
  }
  // A slow answer that turns out to be small can still be replayed.
  defer(whole.then((late) => late && finish(late)));
  const streamed = new Response(live, answer.response);
  // It was decoded as it was read, and the runtime would hold it back in order to compress it again.
  if (isAutomatic(headers.get("content-encoding"))) describeAsDecoded(streamed.headers);
  return { ...answer, response: streamed, bodyEnd: end };
}

/**
 * A 2xx that is a failure is stored under the failure's status, with this header for the status that it came with and
 * for what found it out. Earlier releases read the same records.
 */
const VERDICT = "x-gateway-examined";
/** What it was charged, which its body may have decided. */
const CHARGED = "x-gateway-charged";

export function withVerdict(
  stored: StoredResponse,
  { status, failedBy }: OriginAnswer,
  credits?: number,
): StoredResponse {
  const headers = stored.headers.filter(([name]) => name !== VERDICT && name !== CHARGED);
  if (credits !== undefined) headers.push([CHARGED, String(credits)]);
  if (failedBy) headers.push([VERDICT, `${stored.status} ${failedBy}`]);
  return { ...stored, status, headers };
}

/** The answer that a replayed record stands for. */
export function answerIn(replayed: Response): OriginAnswer {
  const { status, headers, body } = replayed;
  const [, sent, failedBy] = headers.get(VERDICT)?.match(/^(2\d\d) (\w+)$/) ?? [];
  // An earlier release also stored this header where an origin had sent it.
  const isOurs = (failedBy === "detectError" && status >= 400) || (failedBy === "protocol" && status === 422);
  if (!isOurs) return { response: replayed, status };
  return { response: new Response(body, { status: Number(sent), headers }), status, failedBy };
}

/** What a replayed answer was charged, where its record says. */
export function chargedFor({ headers }: Response): number | undefined {
  const credits = headers.get(CHARGED) ?? "";
  return /^\d+$/.test(credits) ? Number(credits) : undefined;
}
