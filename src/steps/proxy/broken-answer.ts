import type { RequestContext } from "../../request/context.ts";
import { isAutomatic } from "../../util/http/codings.ts";
import { messageOf } from "../../util/text.ts";

/** A shorter answer all but always arrives with its headers, and watching it would slow the usual request. */
const WATCHED_BYTES = 64 * 1024;

/** The same answer. Where that costs little, `ctx.upstream.bodyEnd` then tells whether the origin broke it off. */
export function watchedAnswer(response: Response, ctx: RequestContext): Response {
  if (ctx.upstream.bodyEnd || !(ctx.outcome.isReported || ctx.route.origin.rewriteUrls)) return response;
  const { body, headers } = response;
  const length = Number(headers.get("content-length") ?? Number.NaN);
  if (!body || length <= WATCHED_BYTES) return response;
  // Reading would decode it.
  if (isAutomatic(headers.get("content-encoding")) || ctx.request.method === "HEAD") return response;
  const { readable, writable } = length >= 0 ? new FixedLengthStream(length) : new IdentityTransformStream();
  ctx.lifetime.watch();
  ctx.upstream.bodyEnd = body.pipeTo(writable).then(
    () => undefined,
    (error) => (ctx.lifetime.clientLeft ? undefined : messageOf(error)),
  );
  return new Response(readable, response);
}
