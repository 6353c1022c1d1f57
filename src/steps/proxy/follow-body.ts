import { lengthOf } from "../../body/answer.ts";
import { PassThrough } from "../../body/pass-through.ts";
import type { RequestContext, RoutedContext } from "../../request/context.ts";
import type { ExaminedStream } from "../../request/origin-handler.ts";
import { isAutomatic } from "../../util/http/codings.ts";
import { messageOf } from "../../util/text.ts";
import { withTimeout } from "../../util/time.ts";

// A request's event is written when the request ends. These keep it open until its body has told how it went.

/** A shorter answer all but always arrives with its headers, and watching it would slow the usual request. */
const WATCHED_BYTES = 64 * 1024;
/** How long a request stays open to learn whether its answer arrives whole. A later break amends its event. */
const BODY_MS = 1000;
/** The runtime takes a body at once. One that is untaken for this long was replaced by an app around the gateway. */
const UNTAKEN_MS = 15_000;

/** `end` gives a cause if the origin breaks the body off. */
export function awaitBody({ outcome, lifetime }: RoutedContext, end: Promise<string | undefined>): void {
  const noted = end.then((cause) => {
    if (cause !== undefined) outcome.breakOff(cause);
  });
  lifetime.holdOpen(() => {
    if (outcome.failure || !outcome.answer) return undefined;
    return withTimeout(BODY_MS, noted).catch(() => {});
  });
}

/** The same answer. Where that costs little, the outcome then tells whether the origin broke it off. */
export function watchedAnswer(response: Response, ctx: RoutedContext): Response {
  if (!ctx.isMonitored && !ctx.route.origin.rewriteUrls) return response;
  const { body, headers } = response;
  const length = lengthOf(response);
  if (!body || (length !== undefined && length <= WATCHED_BYTES)) return response;
  // Reading would decode it.
  if (isAutomatic(headers.get("content-encoding")) || ctx.request.method === "HEAD") return response;
  ctx.lifetime.watch();
  const passed = PassThrough.of(body, length);
  const end = Promise.withResolvers<string | undefined>();
  passed.beforeEnd((cause) =>
    end.resolve(cause === undefined || ctx.lifetime.clientLeft ? undefined : messageOf(cause)),
  );
  awaitBody(ctx, end.promise);
  return new Response(passed.body, response);
}

/** An examined stream holds its request open to its very end. */
export function awaitStream({ outcome, lifetime, hono }: RequestContext, { relay, firstError }: ExaminedStream): void {
  lifetime.holdOpen(async () => {
    const { body } = hono.res;
    await withTimeout(UNTAKEN_MS, relay.ending).catch(() => {
      if (!body?.locked) relay.leave(outcome.answeredAt);
    });
    const ending = await relay.ending;
    const error = firstError();
    if (error && !outcome.failure) outcome.fail(error.failure, error.explanation);
    if (ending.kind === "broken") outcome.breakOff(ending.cause);
    outcome.endStream();
  });
}
