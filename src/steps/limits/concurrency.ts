import { withBodyEnd } from "../../body/body-end.ts";
import type { RequestContext } from "../../request/context.ts";
import type { Next, Step } from "../../request/pipeline.ts";
import { observes } from "../../request/refuse.ts";
import { replaceResponse } from "../../request/replace-response.ts";
import { isAutomatic } from "../../util/http/codings.ts";
import { withTimeout } from "../../util/time.ts";
import { concurrencyFor } from "./policy.ts";
import { openSlot, slotOf } from "./slot.ts";

/**
 * How long the end of an answer waits for its slot's release. An object that is near has answered by then. To one that
 * is far, the release is this much ahead of the client's next request, and the answer has not waited for a round trip.
 */
const HEAD_START_MS = 50;

/** Following a body decodes it. A part of a compressed file cannot be decoded, and an observed guard changes nothing. */
function mustPassUnread(ctx: RequestContext, { status, headers }: Response): boolean {
  return isAutomatic(headers.get("content-encoding")) && (status === 206 || observes(ctx, "rateLimit"));
}

/** Across a service binding no HTTP parser has checked a body against its `Content-Length`. A relay sets its own. */
function isAsFetched({ proxied, outcome }: RequestContext, { body }: Response): boolean {
  return body === proxied?.body && (proxied.relay !== undefined || !outcome.target?.service);
}

async function holdUntilEnd(ctx: RequestContext, next: Next<RequestContext>): Promise<void> {
  const { hono, request, lifetime } = ctx;
  const slot = openSlot(ctx);
  const release = (): Promise<void> => withTimeout(HEAD_START_MS, slot.release()).catch(() => {});
  await next(ctx);
  const response = hono.res;
  // Hono drops the body of an answer to HEAD unread.
  if (request.method === "HEAD" || lifetime.clientLeft || mustPassUnread(ctx, response)) return release();
  try {
    const watched = await withBodyEnd(response, isAsFetched(ctx, response), release);
    if (watched !== response) replaceResponse(hono, watched);
  } catch (error) {
    // Middleware has left a body that cannot be read.
    await release();
    throw error;
  }
}

/** Gives back the slot that the limits take under `concurrency`, just before the client has the end of its answer. */
export const holdSlot: Step<RequestContext> = (ctx, next) => {
  if (concurrencyFor(ctx.route, ctx.caller?.plan)) return holdUntilEnd(ctx, next);
  // A prefetch may have asked for one on another plan's terms.
  void slotOf(ctx)?.release();
  return next(ctx);
};
