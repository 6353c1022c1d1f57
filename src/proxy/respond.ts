import type { Step } from "../request/context.ts";
import type { OriginHandler } from "../request/origin-handler.ts";
import { watchedAnswer } from "./broken-answer.ts";
import { respondToError } from "./origin-errors.ts";
import { adaptedCopy } from "./response-headers.ts";
import { withUrlsRewritten } from "./rewrite-urls.ts";

/** The end of the pipeline: a success streams back untouched, and an error is read and written again. */
export function respond(handler: OriginHandler): Step {
  return async (c) => {
    const ctx = c.get("gatewayContext");
    const response = await handler(ctx);
    const { status } = response;
    if (status >= 400) return respondToError(response, ctx);
    ctx.upstream.status = status;
    const { rewriteUrls } = ctx.route.origin;
    const answer = rewriteUrls ? await withUrlsRewritten(response, ctx) : adaptedCopy(response, response.body, ctx);
    return watchedAnswer(answer, ctx);
  };
}
