import type { Step } from "../request/context.ts";
import type { OriginHandler } from "../request/origin-handler.ts";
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
    return ctx.route.origin.rewriteUrls ? withUrlsRewritten(response, ctx) : adaptedCopy(response, response.body, ctx);
  };
}
