import { refusal } from "../errors/error.ts";
import type { RequestContext } from "../request/context.ts";
import { declaredLength } from "../request/incoming.ts";
import { observes, refuse } from "../request/observe.ts";
import type { IdempotentAttempt, OriginHandler } from "../request/origin-handler.ts";
import { messageOf } from "../util/text.ts";
import { TimeoutError, withTimeout } from "../util/time.ts";
import { originHeaders, originUrl } from "./origin-request.ts";
import type { Upload } from "./upload.ts";
import { streamUpload } from "./upload.ts";

/** The longest `timeout`, which also bounds one that is only observed. */
const MAX_WAIT_MS = 24 * 3_600_000;

/** Rejects `timeoutMs` after the last of the request has gone out, or after its upload has stopped moving. */
function afterUpload(
  answer: Promise<Response>,
  timeoutMs: number,
  upload?: Upload,
  waitMs = timeoutMs,
): Promise<Response> {
  const inTime = withTimeout(waitMs, answer);
  if (!upload) return inTime;
  return inTime.catch((error) => {
    const left = error instanceof TimeoutError ? upload.movedAt + timeoutMs - Date.now() : 0;
    if (left <= 0) throw error;
    return afterUpload(answer, timeoutMs, upload, left);
  });
}

/**
 * Rejects when the origin's time is up. The call is not aborted: the runtime drops it with the request, and an
 * `AbortSignal` would cost time on every request that succeeds.
 */
function withinTimeout(
  answer: Promise<Response>,
  ctx: RequestContext,
  upload?: Upload,
  attempt?: IdempotentAttempt,
): Promise<Response> {
  const inTime = afterUpload(answer, ctx.route.timeoutMs, upload);
  const observed = observes(ctx, "timeout");
  if (!attempt && !observed) return inTime;
  return inTime.catch((error) => {
    if (!(error instanceof TimeoutError)) throw error;
    if (observed) refuse(ctx, "timeout", refusal("external_timeout"));
    else attempt?.onTimeout();
    return withTimeout(attempt && !observed ? attempt.graceMs : MAX_WAIT_MS, answer);
  });
}

/** Calls the origin. The timeout ends when its headers arrive, so it never cuts a stream. */
export const forward: OriginHandler = async (ctx, attempt) => {
  const { request, route } = ctx;
  const length = declaredLength(request);
  const upload = request.body && !ctx.body && length !== 0 ? streamUpload(ctx, request.body, length) : undefined;
  const url = originUrl(ctx);
  const init: RequestInit = {
    method: request.method,
    headers: originHeaders(ctx),
    body: ctx.body ?? upload?.stream,
    signal: upload?.signal,
    redirect: "manual",
    cache: "no-store",
  };
  let response: Response | undefined;
  try {
    const { service } = route.origin;
    response = await withinTimeout(service ? service.fetch(url, init) : fetch(url, init), ctx, upload, attempt);
    if (upload?.refusal) throw upload.refusal;
    return response;
  } catch (error) {
    if (upload?.refusal) throw upload.refusal;
    throw error instanceof TimeoutError
      ? refusal("external_timeout", upload?.awaitsClient ? { message: "The request body stopped arriving." } : {})
      : refusal("bad_gateway", { note: messageOf(error) });
  } finally {
    if (upload && (upload.refusal || (response?.status ?? 500) >= 400)) await upload.abandon();
  }
};
