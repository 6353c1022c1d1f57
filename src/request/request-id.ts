import { basePath, baseRoutePath } from "hono/route";
import { sortableId } from "../util/crypto.ts";
import { retryAfterMs } from "../util/time.ts";
import type { RequestBasics, RequestContext, Step } from "./context.ts";
import { drain } from "./drain.ts";
import { readRequest } from "./incoming.ts";
import { Lifetime } from "./lifetime.ts";

const LONGEST_SLEEP_MS = 60_000;

/** What OpenAI's and Anthropic's SDKs read on an error. Unless told not to retry, they sleep for days if asked to. */
function addSdkHeaders(headers: Headers, id: string): void {
  if (!headers.has("request-id")) headers.set("request-id", id);
  const waitMs = retryAfterMs(headers.get("retry-after")) ?? 0;
  if (waitMs > LONGEST_SLEEP_MS && !headers.has("x-should-retry")) headers.set("x-should-retry", "false");
}

/** Gives the request its id, and sees that whatever answers it carries the id and can be delivered. */
export const requestId: Step = async (c, next) => {
  const request = readRequest(c.req.raw);
  const startedAt = Date.now();
  const id = `req_${sortableId(startedAt)}`;
  const mount = baseRoutePath(c) === "/" ? "" : basePath(c).replace(/\/$/, "");
  const lifetime = new Lifetime(c.req.raw);
  const basics: RequestBasics = { id, startedAt, request, mount, headers: [], lifetime, outcome: {} };
  c.set("gatewayBasics", basics);
  await next();
  const { headers, status } = c.res;
  headers.set("x-request-id", id);
  headers.set("x-correlation-id", id);
  // Workers Cache answers before the Worker runs, and so before any guard. This header outranks the origin's own.
  const ctx: RequestContext | undefined = c.get("gatewayContext");
  if (!ctx?.route.edgeCache || basics.outcome.failure) headers.set("cloudflare-cdn-cache-control", "no-store");
  for (const [name, value] of basics.headers) headers.set(name, value);
  basics.onHeaders?.(headers);
  if (basics.outcome.failure?.code !== undefined) addSdkHeaders(headers, id);
  const { body } = request;
  if (body && !body.locked && status !== 101) await drain(body);
};
