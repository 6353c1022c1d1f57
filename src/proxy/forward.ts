import { refusal } from "../errors/error.ts";
import { DRAIN_BYTES } from "../request/drain.ts";
import type { Exchange, Overtime } from "../request/origin-handler.ts";
import { declaredLength } from "../request/size.ts";
import { messageOf } from "../util/text.ts";
import { TimeoutError, within } from "../util/time.ts";
import { originHeaders, originUrl } from "./origin-request.ts";
import { relay } from "./upload.ts";

/** A body up to this size is in the sockets' buffers before any answer can come. */
const SMALL_BYTES = 64 * 1024;

/**
 * Rejects when the origin's time is up. The call is not aborted: the runtime drops it with the request, and an
 * `AbortSignal` would cost time on every request that succeeds.
 */
function withinTimeout(
  answer: Promise<Response>,
  timeoutMs: number,
  overtime: Overtime | undefined,
): Promise<Response> {
  const inTime = within(timeoutMs, answer);
  if (!overtime) return inTime;
  return inTime.catch((error) => {
    if (!(error instanceof TimeoutError)) throw error;
    overtime.onTimeout();
    return within(overtime.ms, answer);
  });
}

/** Step 10. Calls the origin. The timeout ends when its headers arrive, so it never cuts a stream. */
export const forward: Exchange = async (call, overtime) => {
  const { request, route } = call;
  const length = declaredLength(request) ?? 0;
  const stream = call.body || length === 0 ? null : request.body;
  // Past what would be discarded anyway, the runtime's own pipe is better: it costs no memory.
  const upload = stream && length > SMALL_BYTES && length <= DRAIN_BYTES ? relay(stream, length) : undefined;
  const url = originUrl(call);
  const init: RequestInit = {
    method: request.method,
    headers: originHeaders(call),
    body: call.body ?? upload?.stream ?? stream,
    redirect: "manual",
    cache: "no-store",
  };
  let response: Response | undefined;
  try {
    const { service } = route.origin;
    response = await withinTimeout(service ? service.fetch(url, init) : fetch(url, init), route.timeoutMs, overtime);
    return response;
  } catch (error) {
    throw error instanceof TimeoutError
      ? refusal("external_timeout")
      : refusal("bad_gateway", { note: messageOf(error) });
  } finally {
    if (upload && (response?.status ?? 500) >= 400) await upload.abandon();
  }
};
