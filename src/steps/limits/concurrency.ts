import type { RequestContext } from "../../request/context.ts";
import type { Next, Step } from "../../request/pipeline.ts";
import { withTimeout } from "../../util/time.ts";
import { withBodyEnd } from "./body-end.ts";
import { concurrencyFor } from "./policy.ts";
import { openSlot, slotOf } from "./slot.ts";

/**
 * How long the end of an answer waits for its slot's release. An object that is near has answered by then. To one that
 * is far, the release is this much ahead of the client's next request, and the answer has not waited for a round trip.
 */
const HEAD_START_MS = 50;

/** The body that the origin's answer had before middleware saw it. */
const originBodies = new WeakMap<RequestContext, ReadableStream | null>();

async function holdUntilEnd(ctx: RequestContext, next: Next<RequestContext>): Promise<void> {
  const { hono, request, lifetime } = ctx;
  const slot = openSlot(ctx);
  const release = (): Promise<void> => withTimeout(HEAD_START_MS, slot.release()).catch(() => {});
  await next(ctx);
  // Hono drops the body of an answer to HEAD unread.
  if (request.method === "HEAD" || lifetime.clientLeft) return release();
  const response = hono.res;
  const isOrigins = response.body === originBodies.get(ctx);
  const watched = await withBodyEnd(response, isOrigins, release);
  if (watched === response) return;
  // Hono would copy the old headers over the new ones.
  hono.res = undefined;
  hono.res = watched;
}

/** Gives back the slot that the limits take under `concurrency`, just before the client has the end of its answer. */
export const holdSlot: Step<RequestContext> = (ctx, next) => {
  if (concurrencyFor(ctx.route, ctx.caller?.plan)) return holdUntilEnd(ctx, next);
  // A prefetch may have asked for one on another plan's terms.
  void slotOf(ctx)?.release();
  return next(ctx);
};

async function noteBody(ctx: RequestContext, next: Next<RequestContext>): Promise<void> {
  await next(ctx);
  // An error has been written anew.
  if (!ctx.outcome.failure) originBodies.set(ctx, ctx.hono.res.body);
}

/** Lets `holdSlot` tell whether middleware has replaced the body. */
export const noteOriginBody: Step<RequestContext> = (ctx, next) => (slotOf(ctx) ? noteBody(ctx, next) : next(ctx));
