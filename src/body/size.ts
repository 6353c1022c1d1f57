import { type GatewayError, refusal } from "../errors/error.ts";
import type { RequestContext } from "../request/context.ts";
import type { Step } from "../request/pipeline.ts";
import { refuse } from "../request/refuse.ts";
import { declaredLength } from "../util/http/incoming.ts";

/** The rest of the memory budget is room for the small starts of the uploads that wait behind such a body. */
export const MAX_HELD_BYTES = 24 * 1024 * 1024;

export function tooLarge(maxBytes: number, advice = ""): GatewayError {
  const message = `The request body is larger than ${maxBytes} bytes.${advice}`;
  return refusal("request_too_large", { message, details: { max_bytes: maxBytes } });
}

/** Judges the body by its headers alone. */
export const declaredSize: Step<RequestContext> = (ctx, next) => {
  const { request, route } = ctx;
  const length = declaredLength(request);
  if (length !== 0 && (request.method === "GET" || request.method === "HEAD")) {
    const message = `A ${request.method} request with a body cannot be forwarded. Send it without one, or use POST.`;
    throw refusal("bad_request", { message });
  }
  if (length !== undefined && length > route.maxBody) refuse(ctx, "size", tooLarge(route.maxBody));
  return next(ctx);
};
