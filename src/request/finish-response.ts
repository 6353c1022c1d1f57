import { drain } from "../body/upload.ts";
import { retryAfterMs } from "../util/time.ts";
import type { StartedContext } from "./context.ts";
import type { Step } from "./pipeline.ts";

const LONGEST_SLEEP_MS = 60_000;

/** What OpenAI's and Anthropic's SDKs read on an error. Unless told not to retry, they sleep for days if asked to. */
function addSdkHeaders(headers: Headers, id: string): void {
  if (!headers.has("request-id")) headers.set("request-id", id);
  const waitMs = retryAfterMs(headers.get("retry-after")) ?? 0;
  if (waitMs > LONGEST_SLEEP_MS && !headers.has("x-should-retry")) headers.set("x-should-retry", "false");
}

/** Sees that whatever answers the request carries its id, and can be delivered. */
export const finishResponse: Step<StartedContext> = async (ctx, next) => {
  await next(ctx);
  const { headers, status } = ctx.hono.res;
  const { failure } = ctx.outcome;
  headers.set("x-request-id", ctx.id);
  headers.set("x-correlation-id", ctx.id);
  // Workers Cache answers before the Worker runs, and so before any guard. This header outranks the origin's own.
  if (!ctx.soFar?.route.edgeCache || failure) headers.set("cloudflare-cdn-cache-control", "no-store");
  for (const edit of ctx.headerEdits) edit(headers);
  if (failure?.code !== undefined) addSdkHeaders(headers, ctx.id);
  const { body } = ctx.request;
  if (body && !body.locked && status !== 101) await drain(body);
};
