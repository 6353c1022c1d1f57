import type { Call } from "../call.ts";
import { refusal } from "../errors/error.ts";
import { declaredLength } from "../guards/size.ts";
import { messageOf } from "../util/text.ts";
import { originHeaders, originUrl } from "./request.ts";
import { relay } from "./upload.ts";

/** An attempt under an Idempotency-Key, which outlives the route's timeout by `ms`. */
export interface Overtime {
  ms: number;
  onTimeout(): void;
  /** Shared by every attempt under the key, so that they are charged once between them. */
  charge: { id: string; forgetAt: number };
}

/** Gets the origin's own answer to a call. Steps 8 and 9 each wrap one. */
export type Exchange = (call: Call, overtime?: Overtime) => Promise<Response>;

/** A body up to this size is in the sockets' buffers before any answer can come. */
const SMALL_BYTES = 64 * 1024;

/** Step 10. Calls the origin. The timeout ends when its headers arrive, so it never cuts a stream. */
export const forward: Exchange = async (call, overtime) => {
  const { origin, timeoutMs } = call.route;
  const length = declaredLength(call.request) ?? 0;
  const stream = call.body || length === 0 ? null : call.request.body;
  const upload = stream && length > SMALL_BYTES ? relay(stream, length) : undefined;
  const controller = new AbortController();
  const init: RequestInit = {
    method: call.request.method,
    headers: originHeaders(call),
    body: call.body ?? upload?.stream ?? stream,
    redirect: "manual",
    cache: "no-store",
    signal: controller.signal,
  };
  let timer = setTimeout(() => {
    if (!overtime) return controller.abort();
    overtime.onTimeout();
    timer = setTimeout(() => controller.abort(), overtime.ms);
  }, timeoutMs);
  let response: Response | undefined;
  try {
    response = await (origin.service ? origin.service.fetch(originUrl(call), init) : fetch(originUrl(call), init));
    return response;
  } catch (error) {
    throw controller.signal.aborted ? refusal("external_timeout") : refusal("bad_gateway", { note: messageOf(error) });
  } finally {
    clearTimeout(timer);
    if (upload && (response?.status ?? 500) >= 400) await upload.abandon();
  }
};
