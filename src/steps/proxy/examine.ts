import { reservationOf } from "../../accounts/charge.ts";
import { lengthOf, readAnswer } from "../../body/answer.ts";
import { examinesAnswers } from "../../config/route.ts";
import type { DetectError } from "../../config/schema.ts";
import { putsErrorsInSuccess } from "../../errors/protocols/protocol.ts";
import { asksForStream } from "../../errors/protocols/trpc.ts";
import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import type { IdempotentAttempt, OriginAnswer, OriginHandler } from "../../request/origin-handler.ts";
import { type BatchErrors, findBatchErrors } from "../../rewrite/batch-errors.ts";
import { textOf } from "../../rewrite/origin-error.ts";
import { isJsonDocument, mediaTypeOf } from "../../util/http/media.ts";
import { tryJson } from "../../util/json.ts";
import { withTimeout } from "../../util/time.ts";
import { isByteRange, wholeAnswer } from "./ranges.ts";
import { answersEveryCall } from "./rpc-calls.ts";

const BATCH_BYTES = 2 * 1024 * 1024;
const DETECTED_BYTES = 256 * 1024;
const DETECT_MS = 1000;
const WAIT_MS = 10_000;
const ONE_PIECE_BYTES = 64 * 1024;
/** Any status that costs nothing and is kept for a retry would do. Stored answers have this one. */
const ALL_ERRORS = 422;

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
  return putsErrorsInSuccess(route.protocol) ? BATCH_BYTES : DETECTED_BYTES;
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
  if (lengthOf(answer.response) > maxBytes) return { ...answer, document: {} };
  const body = await readAnswer(answer.response, { maxBytes, waitMs: WAIT_MS, onePieceBytes: ONE_PIECE_BYTES });
  const response = new Response(body.original(), answer.response);
  if (!body.complete || !body.readable) return { ...answer, response, document: {} };
  const { protocol } = ctx.route;
  const text = textOf({ status: response.status, headers: response.headers, bytes: body.bytes, complete: true });
  const errors = putsErrorsInSuccess(protocol) ? findBatchErrors(text, protocol) : undefined;
  return { ...answer, response, document: { text, size: body.bytes.length, errors } };
}

/** Whether the origin did no work for a request that has a price. */
function isFree(errors: BatchErrors | undefined, ctx: RequestContext, held: Uint8Array | undefined): boolean {
  if (!errors?.isAllErrors || !reservationOf(ctx)) return false;
  return ctx.route.protocol !== "jsonrpc" || answersEveryCall(errors, ctx, held);
}

async function examine(
  handler: OriginHandler,
  ctx: RequestContext,
  attempt?: IdempotentAttempt,
): Promise<OriginAnswer> {
  const { detectError } = ctx.route;
  // An answer that comes after its timeout finds the body released.
  const held = ctx.body.bytes;
  const got = ctx.request.headers.has("range")
    ? await wholeAnswer(handler, ctx, examinedBytes(ctx), attempt)
    : await handler(ctx, attempt);
  const answer = await withDocument(got, ctx);
  const { text, size = 0, errors } = answer.document ?? {};
  if (detectError && text !== undefined && size <= DETECTED_BYTES) {
    const status = await detected(detectError, ctx, answer.status, text);
    if (status !== undefined) return { ...answer, status, failedBy: "detectError" };
  }
  return isFree(errors, ctx, held) ? { ...answer, status: ALL_ERRORS, failedBy: "protocol" } : answer;
}

/** Finds out whether a 2xx is a failure, before it is charged for or stored. */
export function examined(handler: OriginHandler): OriginHandler {
  return (ctx, attempt) => (examinesAnswers(ctx.route) ? examine(handler, ctx, attempt) : handler(ctx, attempt));
}
