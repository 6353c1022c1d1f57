import { awaitBody, watchedAnswer } from "../../body/broken-answer.ts";
import { putsErrorsInSuccess } from "../../errors/protocols/protocol.ts";
import type { RequestContext } from "../../request/context.ts";
import type { OriginHandler } from "../../request/origin-handler.ts";
import { withErrorsCleaned } from "./batch-answers.ts";
import { respondToError } from "./origin-errors.ts";
import { adaptedCopy } from "./response-headers.ts";
import { withUrlsRewritten } from "./rewrite-urls.ts";

/** The end of the pipeline: a success streams back untouched, and an error is read and written again. */
export function respond(handler: OriginHandler): (ctx: RequestContext) => Promise<Response> {
  return async (ctx) => {
    const call = handler(ctx);
    const answer = await (ctx.middleware?.cancellation.race(call) ?? call);
    if (ctx.outcome.isReplay) ctx.editHeaders((headers) => headers.set("idempotent-replay", "true"));
    if (answer.bodyEnd) awaitBody(ctx, answer.bodyEnd);
    // An answer of nothing but a protocol's errors is free, and is sent like any other of that protocol.
    if (answer.status >= 400 && answer.failedBy !== "protocol") return respondToError(answer, ctx);
    ctx.outcome.noteOriginStatus(answer.response.status);
    const response = putsErrorsInSuccess(ctx.route.protocol) ? await withErrorsCleaned(answer, ctx) : answer.response;
    const { rewriteUrls } = ctx.route.origin;
    const adapted = rewriteUrls ? await withUrlsRewritten(response, ctx) : adaptedCopy(response, response.body, ctx);
    return answer.bodyEnd ? adapted : watchedAnswer(adapted, ctx);
  };
}
