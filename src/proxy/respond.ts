import type { Step } from "../request/context.ts";
import type { OriginHandler } from "../request/origin-handler.ts";
import { withErrorsCleaned } from "./batch-answers.ts";
import { watchedAnswer } from "./broken-answer.ts";
import { unmarked } from "./examine.ts";
import { respondToError } from "./origin-errors.ts";
import { adaptedCopy } from "./response-headers.ts";
import { withUrlsRewritten } from "./rewrite-urls.ts";

/** The end of the pipeline: a success streams back untouched, and an error is read and written again. */
export function respond(handler: OriginHandler): Step {
  return async (c) => {
    const ctx = c.get("gatewayContext");
    const { protocol, detectError } = ctx.route;
    const got = await handler(ctx);
    const [plain, examined] = protocol || detectError || ctx.upstream.isReplay ? unmarked(got) : [got];
    if (plain.status >= 400) return respondToError(plain, ctx, examined?.sent);
    ctx.upstream.status = plain.status;
    const response = protocol ? await withErrorsCleaned(plain, ctx, protocol) : plain;
    const { rewriteUrls } = ctx.route.origin;
    const answer = rewriteUrls ? await withUrlsRewritten(response, ctx) : adaptedCopy(response, response.body, ctx);
    return watchedAnswer(answer, ctx);
  };
}
