import { reservationOf } from "../../accounts/charge.ts";
import { lengthOf, readAnswer } from "../../body/answer.ts";
import { framingOf } from "../../body/frames/framing.ts";
import { CALL_BYTES, copiedBytes, sentText } from "../../body/sent.ts";
import { examinesAnswers, readsStreams } from "../../config/route.ts";
import type { DetectError } from "../../config/schema.ts";
import { putsErrorsInSuccess } from "../../errors/protocols/protocol.ts";
import { asksForStream } from "../../errors/protocols/trpc.ts";
import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import type { OriginAnswer, OriginHandler } from "../../request/origin-handler.ts";
import { type BatchErrors, findBatchErrors } from "../../rewrite/batch-errors.ts";
import { textOf } from "../../rewrite/origin-error.ts";
import { isIdentity } from "../../util/http/codings.ts";
import { isJsonDocument, mediaTypeOf } from "../../util/http/media.ts";
import { overridesOf } from "../../util/http/methods.ts";
import { isList, isObject, tryJson } from "../../util/json.ts";
import { discard } from "../../util/streams.ts";
import { withTimeout } from "../../util/time.ts";

export const DOCUMENT_BYTES = 2 * 1024 * 1024;
const DETECTED_BYTES = 256 * 1024;
const DETECT_MS = 1000;
const WAIT_MS = 10_000;
const ONE_PIECE_BYTES = 64 * 1024;
/** Any status that costs nothing and is kept for a retry would do. Stored answers have this one. */
const ALL_ERRORS = 422;
const JSONRPC_PARSE_ERROR = -32700;

/** Whether an answer is some bytes of a document. A range of rows, as PostgREST sends, is a document of its own. */
function isByteRange({ status, headers }: Response): boolean {
  return status === 206 && /^\s*bytes|^$/i.test(headers.get("content-range") ?? "");
}

function isPartOfDocument(response: Response, maxBytes: number): boolean {
  if (!isByteRange(response)) return false;
  const type = mediaTypeOf(response.headers.get("content-type"));
  const total = Number(response.headers.get("content-range")?.split("/")[1]);
  // The parts of a multipart answer have their type inside them.
  return (isJsonDocument(type) || type === "multipart/byteranges") && !(total > maxBytes);
}

/**
 * Gets a JSON document whole, whatever `Range` the caller sends, if it is short enough to examine: a part of one cannot
 * be. A server is always free to ignore that header.
 */
async function wholeAnswer(ctx: RequestContext, call: () => Promise<OriginAnswer>): Promise<OriginAnswer> {
  const { request } = ctx;
  // Only a read may be sent twice, so any other request loses a range of bytes from the start.
  const isRead = request.method === "GET" && overridesOf(request).length === 0;
  if (!isRead && !/bytes/i.test(request.headers.get("range") ?? "")) return call();
  if (isRead) {
    const answer = await call();
    if (!isPartOfDocument(answer.response, examinedBytes(ctx))) return answer;
    discard(answer.response.body);
  }
  ctx.withhold({ headers: new Map([["range", undefined]]) });
  return call();
}

/** JSON-RPC 2.0 leaves a notification's id out, and 1.0 makes it `null`. */
function isNotification(call: unknown): boolean {
  return isObject(call) && (call.id ?? null) === null;
}

/**
 * Whether an answer of nothing but errors accounts for all of its request. A JSON-RPC notification is run and not
 * answered, so it leaves no trace there. A batch that the gateway could not read may hold one.
 */
export function answersEveryCall(errors: Pick<BatchErrors, "isList" | "count" | "code">, ctx: RequestContext): boolean {
  if (ctx.route.protocol !== "jsonrpc") return true;
  const sent = sentText(ctx, CALL_BYTES);
  if (sent === undefined) return !errors.isList;
  const isPlain = isIdentity(ctx.request.headers.get("content-encoding"));
  if (isPlain && /^\s*\{/.test(sent)) return true;
  const calls = isPlain ? tryJson(sent) : undefined;
  if (calls === undefined) return errors.code === JSONRPC_PARSE_ERROR && !errors.isList;
  if (!isList(calls)) return true;
  // A server may refuse a batch as a whole, or send a lone answer without its list.
  return errors.isList ? errors.count >= calls.length : !calls.some(isNotification);
}

async function detected(
  detect: DetectError,
  ctx: RequestContext,
  status: number,
  text: string,
): Promise<number | undefined> {
  try {
    const said: unknown = Reflect.apply(detect, undefined, [{ status, json: tryJson(text), text }]);
    const verdict: unknown = said instanceof Promise ? await withTimeout(DETECT_MS, said) : said;
    const isStatus = typeof verdict === "number" && Number.isInteger(verdict) && verdict >= 400 && verdict <= 599;
    return isStatus ? verdict : undefined;
  } catch (error) {
    logEvent(ctx, "error", "detect_error_failed", {}, error);
    return undefined;
  }
}

function examinedBytes({ route }: RequestContext): number {
  return putsErrorsInSuccess(route.protocol) || route.readCost ? DOCUMENT_BYTES : DETECTED_BYTES;
}

/** Whether an answer is a whole JSON document that says it succeeded. */
function isJsonSuccess(response: Response, { request, route, isPreflight }: RequestContext): boolean {
  const { status, headers, body } = response;
  if (body === null || request.method === "HEAD" || isPreflight) return false;
  if (status < 200 || status >= 300 || isByteRange(response)) return false;
  if (route.protocol === "trpc" && asksForStream(request.headers)) return false;
  return isJsonDocument(mediaTypeOf(headers.get("content-type")));
}

/** Reads a JSON success for its text and for the errors of the route's protocol, unless that has been tried. */
export async function withDocument(answer: OriginAnswer, ctx: RequestContext): Promise<OriginAnswer> {
  if (answer.document || !isJsonSuccess(answer.response, ctx)) return answer;
  const maxBytes = examinedBytes(ctx);
  if ((lengthOf(answer.response) ?? 0) > maxBytes) return { ...answer, document: {} };
  const body = await readAnswer(answer.response, { maxBytes, waitMs: WAIT_MS, onePieceBytes: ONE_PIECE_BYTES });
  const response = new Response(body.original(), answer.response);
  if (!body.complete || !body.readable) return { ...answer, response, document: {} };
  const { protocol } = ctx.route;
  const text = textOf({ status: response.status, headers: response.headers, bytes: body.bytes, complete: true });
  const errors = putsErrorsInSuccess(protocol) ? findBatchErrors(text, protocol) : undefined;
  return { ...answer, response, document: { text, size: body.bytes.length, errors } };
}

/** Whether the origin did no work for a request that has a price. */
function isFree(errors: BatchErrors | undefined, ctx: RequestContext): boolean {
  return errors?.isAllErrors === true && reservationOf(ctx) !== undefined && answersEveryCall(errors, ctx);
}

async function examine(ctx: RequestContext, call: () => Promise<OriginAnswer>): Promise<OriginAnswer> {
  const { detectError } = ctx.route;
  const got = await (ctx.request.headers.has("range") ? wholeAnswer(ctx, call) : call());
  const answer = await withDocument(got, ctx);
  const { text, size = 0, errors } = answer.document ?? {};
  if (detectError && text !== undefined && size <= DETECTED_BYTES) {
    const status = await detected(detectError, ctx, answer.status, text);
    if (status !== undefined) return { ...answer, status, failedBy: "detectError" };
  }
  return isFree(errors, ctx) ? { ...answer, status: ALL_ERRORS, failedBy: "protocol" } : answer;
}

/** The answer with its framing, if it is a stream that has succeeded so far. */
export function withFraming(answer: OriginAnswer, ctx: RequestContext): OriginAnswer {
  const { status, response } = answer;
  const hasBody = ctx.request.method !== "HEAD" && status !== 204 && status !== 205;
  if (!hasBody || status < 200 || status >= 300 || isByteRange(response)) return answer;
  return { ...answer, framing: framingOf(response.headers, ctx) };
}

/** Finds out whether a 2xx is a failure or a stream, before it is charged for or stored. */
export function examined(handler: OriginHandler): OriginHandler {
  return (ctx, attempt) => {
    const readsDocument = examinesAnswers(ctx.route);
    const readsStream = readsStreams(ctx.route);
    if (!readsDocument && !readsStream) return handler(ctx, attempt);
    // A stream, or an answer that comes after its timeout, finds a held body released.
    ctx.body.keepStart(copiedBytes(ctx));
    const call = (): Promise<OriginAnswer> => handler(ctx, attempt);
    const answer = readsDocument ? examine(ctx, call) : call();
    return readsStream ? answer.then((got) => withFraming(got, ctx)) : answer;
  };
}
