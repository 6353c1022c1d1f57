import { putsErrorsInSuccess } from "../../errors/protocols/protocol.ts";
import type { RequestContext, RoutedContext } from "../../request/context.ts";
import type { OriginHandler } from "../../request/origin-handler.ts";
import { isAutomatic } from "../../util/http/codings.ts";
import { messageOf } from "../../util/text.ts";
import { withTimeout } from "../../util/time.ts";
import { withErrorsCleaned } from "./errors-in-success.ts";
import { withFraming } from "./examine.ts";
import { respondToError } from "./origin-errors.ts";
import { adaptedCopy } from "./response-headers.ts";
import { withUrlsRewritten } from "./rewrite-urls.ts";
import { awaitStream, withRelay } from "./streams.ts";

/** A shorter answer all but always arrives with its headers, and watching it would slow the usual request. */
const WATCHED_BYTES = 64 * 1024;
/** How long a request stays open to learn whether its answer arrives whole. A later break amends its event. */
const BODY_MS = 1000;

/** Holds the request open for its answer's body. `end` gives a cause if the origin breaks that off. */
function awaitBody({ outcome, lifetime }: RoutedContext, end: Promise<string | undefined>): void {
  const noted = end.then((cause) => {
    if (cause !== undefined) outcome.breakOff(cause);
  });
  lifetime.holdOpen(() => {
    if (outcome.failure || !outcome.answer) return undefined;
    return withTimeout(BODY_MS, noted).catch(() => {});
  });
}

/** The same answer. Where that costs little, the outcome then tells whether the origin broke it off. */
function watchedAnswer(response: Response, ctx: RoutedContext): Response {
  if (!ctx.isMonitored && !ctx.route.origin.rewriteUrls) return response;
  const { body, headers } = response;
  const length = Number(headers.get("content-length") ?? Number.NaN);
  if (!body || length <= WATCHED_BYTES) return response;
  // Reading would decode it.
  if (isAutomatic(headers.get("content-encoding")) || ctx.request.method === "HEAD") return response;
  const { readable, writable } = length >= 0 ? new FixedLengthStream(length) : new IdentityTransformStream();
  ctx.lifetime.watch();
  const end = body.pipeTo(writable).then(
    () => undefined,
    (error) => (ctx.lifetime.clientLeft ? undefined : messageOf(error)),
  );
  awaitBody(ctx, end);
  return new Response(readable, response);
}

/** The end of the pipeline: a success streams back untouched, and an error is read and written again. */
export function respond(handler: OriginHandler): (ctx: RequestContext) => Promise<Response> {
  return async (ctx) => {
    const call = handler(ctx);
    const got = await (ctx.middleware?.cancellation.race(call) ?? call);
    const { isReplay } = ctx.outcome;
    if (isReplay) ctx.editHeaders((headers) => headers.set("idempotent-replay", "true"));
    // A replayed stream's errors get this request's id, and are its failure too.
    const answer = isReplay && ctx.route.rewriteStreams ? withRelay(withFraming(got, ctx), ctx) : got;
    if (answer.bodyEnd && !answer.stream) awaitBody(ctx, answer.bodyEnd);
    // An answer of nothing but a protocol's errors is free, and is sent like any other of that protocol.
    if (answer.status >= 400 && answer.failedBy !== "protocol") return respondToError(answer, ctx);
    ctx.outcome.noteOriginStatus(answer.response.status);
    const response = putsErrorsInSuccess(ctx.route.protocol) ? await withErrorsCleaned(answer, ctx) : answer.response;
    const { rewriteUrls } = ctx.route.origin;
    const adapted = rewriteUrls ? withUrlsRewritten(response, ctx) : adaptedCopy(response, response.body, ctx);
    awaitStream(ctx, answer, adapted.body);
    return answer.bodyEnd || answer.stream ? adapted : watchedAnswer(adapted, ctx);
  };
}
