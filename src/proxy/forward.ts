import { refusal } from "../errors/error.ts";
import { DRAIN_BYTES } from "../request/drain.ts";
import type { IdempotentAttempt, OriginHandler } from "../request/origin-handler.ts";
import { declaredLength } from "../request/size.ts";
import { messageOf } from "../util/text.ts";
import { TimeoutError, withTimeout } from "../util/time.ts";
import { originHeaders, originUrl } from "./origin-request.ts";
import { streamUpload } from "./upload.ts";

/** A body up to this size is in the sockets' buffers before any answer can come. */
const SMALL_BYTES = 64 * 1024;

/**
 * Rejects when the origin's time is up. The call is not aborted: the runtime drops it with the request, and an
 * `AbortSignal` would cost time on every request that succeeds.
 */
function withinTimeout(
  answer: Promise<Response>,
  timeoutMs: number,
  attempt: IdempotentAttempt | undefined,
): Promise<Response> {
  const inTime = withTimeout(timeoutMs, answer);
  if (!attempt) return inTime;
  return inTime.catch((error) => {
    if (!(error instanceof TimeoutError)) throw error;
    attempt.onTimeout();
    return withTimeout(attempt.graceMs, answer);
  });
}

/** Calls the origin. The timeout ends when its headers arrive, so it never cuts a stream. */
export const forward: OriginHandler = async (ctx, attempt) => {
  const { request, route } = ctx;
  const length = declaredLength(request) ?? 0;
  const stream = ctx.body || length === 0 ? null : request.body;
  // Past what would be discarded anyway, the runtime's own pipe is better: it costs no memory.
  const upload = stream && length > SMALL_BYTES && length <= DRAIN_BYTES ? streamUpload(stream, length) : undefined;
  const url = originUrl(ctx);
  const init: RequestInit = {
    method: request.method,
    headers: originHeaders(ctx),
    body: ctx.body ?? upload?.stream ?? stream,
    redirect: "manual",
    cache: "no-store",
  };
  let response: Response | undefined;
  try {
    const { service } = route.origin;
    response = await withinTimeout(service ? service.fetch(url, init) : fetch(url, init), route.timeoutMs, attempt);
    return response;
  } catch (error) {
    throw error instanceof TimeoutError
      ? refusal("external_timeout")
      : refusal("bad_gateway", { note: messageOf(error) });
  } finally {
    if (upload && (response?.status ?? 500) >= 400) await upload.abandon();
  }
};
