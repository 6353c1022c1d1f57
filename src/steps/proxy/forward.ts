import { reservationOf } from "../../accounts/charge.ts";
import { Upload } from "../../body/upload.ts";
import { type Origin, WAIT_UNTIL_MS } from "../../config/route.ts";
import { GatewayError, refusal } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import type { IdempotentAttempt, OriginAnswer, OriginHandler } from "../../request/origin-handler.ts";
import { observes, refuse } from "../../request/refuse.ts";
import { declaredLength } from "../../util/http/incoming.ts";
import { messageOf } from "../../util/text.ts";
import { TimeoutError, withTimeout } from "../../util/time.ts";
import { onOrigin } from "./addresses.ts";
import { Failover } from "./failover.ts";
import { OriginHealth } from "./health.ts";
import { originHeaders } from "./origin-request.ts";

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

interface OriginCall {
  upload?: Upload;
  failover?: Failover;
  attempt?: IdempotentAttempt;
}

/**
 * Rejects when the origin's time is up. The call is not aborted: the runtime drops it with the request, and an
 * `AbortSignal` would cost time on every request that succeeds.
 */
function withinTimeout(
  answer: Promise<Response>,
  ctx: RequestContext,
  { upload, failover, attempt }: OriginCall,
): Promise<Response> {
  return afterUpload(answer, ctx.route.timeoutMs, upload).catch((error) => {
    if (!(error instanceof TimeoutError)) throw error;
    const isClients = upload?.awaitsClient;
    const timeout = refusal("external_timeout", isClients ? { message: "The request body stopped arriving." } : {});
    const isEnforced = !observes(ctx, "timeout");
    if (isEnforced) failover?.record(isClients ? "client_fault" : "timed_out");
    // Under an Idempotency-Key the caller is answered now, and the origin's late answer is kept for the retry.
    const lateAttempt = isEnforced ? attempt : undefined;
    if (lateAttempt) lateAttempt.onTimeout();
    else refuse(ctx, "timeout", timeout);
    return withTimeout(lateAttempt ? WAIT_UNTIL_MS : MAX_WAIT_MS, answer).catch((late) => {
      throw late instanceof TimeoutError ? timeout : late;
    });
  });
}

function send(
  ctx: RequestContext,
  target: Origin,
  upload: Upload | undefined,
  ends: (AbortSignal | undefined)[],
): Promise<Response> {
  const { request, path, withheld, route } = ctx;
  ctx.outcome.noteTarget(target);
  const url = onOrigin(target, path) + withheld.search;
  const signals = ends.filter((signal) => signal !== undefined);
  const init: RequestInit = {
    method: request.method,
    headers: originHeaders(ctx),
    body: ctx.body.bytes ?? upload?.stream,
    signal: signals.length > 1 ? AbortSignal.any(signals) : signals[0],
    redirect: "manual",
    cache: route.edgeCache ? undefined : "no-store",
  };
  return target.service ? target.service.fetch(url, init) : fetch(url, init);
}

async function call(ctx: RequestContext, health: OriginHealth, attempt?: IdempotentAttempt): Promise<OriginAnswer> {
  const { request, route, lifetime } = ctx;
  ctx.middleware?.cancellation.throwIfCancelled();
  if (lifetime.clientLeft) throw refusal("bad_request", { note: "the origin was not called" });
  const length = declaredLength(request);
  const streamed = !ctx.body.bytes && length !== 0 ? request.body : null;
  const failover = route.retries > 0 || route.origin.breaker ? new Failover(ctx, health, streamed !== null) : undefined;
  const upload = streamed ? new Upload(ctx, streamed, length) : undefined;
  const isProbe = failover?.isProbe;
  // A charge, a retry and an open breaker each need the origin's answer, whether or not the client stays for it.
  const outlastsClient = attempt !== undefined || reservationOf(ctx) !== undefined || isProbe;
  if (outlastsClient) lifetime.watch();
  const leaving = outlastsClient ? undefined : lifetime.originSignal();
  ctx.outcome.startCall();
  let response: Response | undefined;
  try {
    const sendTo = (target: Origin, signal?: AbortSignal): Promise<Response> =>
      send(ctx, target, upload, [leaving, upload?.signal, signal]);
    const answer = failover ? failover.run(sendTo, upload) : sendTo(route.origin);
    // Middleware may give up on a probe, and the breaker must still hear how it went.
    if (isProbe && ctx.middleware) ctx.defer(answer);
    response = await withinTimeout(answer, ctx, { upload, failover, attempt });
    if (upload?.refusal) throw upload.refusal;
    return { response, status: response.status, isUploadBroken: upload && (() => upload.isBroken) };
  } catch (error) {
    if (upload?.refusal) throw upload.refusal;
    throw error instanceof GatewayError ? error : refusal("bad_gateway", { note: messageOf(error) });
  } finally {
    ctx.outcome.endCall(response?.status);
    if (upload && (upload.refusal || (response?.status ?? 500) >= 400)) await upload.abandon();
  }
}

/** Calls the origin. The timeout ends when its headers arrive, so it never cuts a stream. */
export function forward(): OriginHandler {
  const health = new OriginHealth();
  return (ctx, attempt) => call(ctx, health, attempt);
}
