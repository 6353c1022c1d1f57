import { putsErrorsInSuccess } from "../../errors/protocols/protocol.ts";
import type { RequestContext } from "../../request/context.ts";
import type { OriginHandler } from "../../request/origin-handler.ts";
import { withErrorsCleaned } from "./errors-in-success.ts";
import { withFraming } from "./examine.ts";
import { awaitBody, awaitStream, watchedAnswer } from "./follow-body.ts";
import { respondToError } from "./origin-errors.ts";
import { adaptedCopy } from "./response-headers.ts";
import { withUrlsRewritten } from "./rewrite-urls.ts";
import { withRelay } from "./streams.ts";

/** The end of the pipeline: a success streams back untouched, and an error is read and written again. */
export function respond(handler: OriginHandler): (ctx: RequestContext) => Promise<Response> {
  return async (ctx) => {
    const call = handler(ctx);
    const got = await (ctx.middleware?.cancellation.race(call) ?? call);
    const { isReplay } = ctx.outcome;
    if (isReplay) ctx.editHeaders((headers) => headers.set("idempotent-replay", "true"));
    // A replayed stream's errors get this request's id, and are its failure too.
    const answer = isReplay && ctx.route.rewriteStreams ? withRelay(withFraming(got, ctx), ctx) : got;
    const { stream, bodyEnd } = answer;
    if (stream) awaitStream(ctx, stream);
    else if (bodyEnd) awaitBody(ctx, bodyEnd);
    // An answer of nothing but a protocol's errors is free, and is sent like any other of that protocol.
    if (answer.status >= 400 && answer.failedBy !== "protocol") return respondToError(answer, ctx);
    ctx.outcome.noteOriginStatus(answer.response.status);
    const response = putsErrorsInSuccess(ctx.route.protocol) ? await withErrorsCleaned(answer, ctx) : answer.response;
    const { rewriteUrls } = ctx.route.origin;
    const adapted = rewriteUrls ? withUrlsRewritten(response, ctx) : adaptedCopy(response, response.body, ctx);
    const proxied = stream || bodyEnd ? adapted : watchedAnswer(adapted, ctx);
    ctx.noteProxied({ body: proxied.body, relay: stream?.relay });
    return proxied;
  };
}
