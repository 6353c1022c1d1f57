import type { Guard } from "../config/schema.ts";
import { GatewayError, refusal, retryLater } from "../errors/error.ts";
import { isJsonType, mediaTypeOf } from "../util/media.ts";
import { concat, consume } from "../util/streams.ts";
import { pollUntil } from "../util/time.ts";
import type { RequestContext, Step } from "./context.ts";
import { idempotencyAskedFor } from "./context.ts";
import { declaredLength } from "./incoming.ts";
import { type Allocation, MemoryBudget } from "./memory-budget.ts";
import { observes, refuse } from "./observe.ts";
import { tooLarge } from "./size.ts";

// Parsing and forwarding each copy a body for a moment, so this is well under a third of the isolate's 128 MB.
const BUDGET_BYTES = 28 * 1024 * 1024;
// The rest is room for the small starts of the uploads that wait behind it.
export const MAX_HELD_BYTES = 24 * 1024 * 1024;
const SMALL_BYTES = 64 * 1024;
const WAIT_MS = 10_000;
const UPLOAD_MS = 60_000;

const budget = new MemoryBudget(BUDGET_BYTES);

/** Whether a check will need the body. Forms and files are never read, so they stream. */
export function readsBody({ route, request }: RequestContext): boolean {
  if (!route.validate?.json && !route.operation?.takesBody) return false;
  return isJsonType(mediaTypeOf(request.headers.get("content-type")));
}

interface Holding {
  /** The guard that needs the body, where that is only observed, or `"none"` where nothing needs it. */
  optionalFor?: Guard | "none";
  share: Allocation;
}

/** Reads a body into `ctx.body.bytes`. If holding it is optional, one that meets a bound goes into `ctx.body.start` instead. */
async function read(
  body: ReadableStream<Uint8Array>,
  ctx: RequestContext,
  { optionalFor, share }: Holding,
): Promise<void> {
  const declared = declaredLength(ctx.request);
  const { maxBody } = ctx.route;
  const cap = observes(ctx, "size") ? MAX_HELD_BYTES : Math.min(maxBody, MAX_HELD_BYTES);
  // An observed guard must not keep a request waiting for room.
  const waitMs = optionalFor && optionalFor !== "none" ? 0 : WAIT_MS;
  const grow = (bytes: number): Promise<boolean> =>
    pollUntil(() => budget.resize(share, bytes, Date.now()), waitMs, 20);
  const streamAt = optionalFor ? Date.now() + UPLOAD_MS : Number.POSITIVE_INFINITY;

  const chunks: Uint8Array[] = [];
  let size = 0;
  const take = (chunk: Uint8Array): boolean | Promise<boolean> => {
    size += chunk.length;
    chunks.push(chunk);
    if (size > cap || Date.now() > streamAt) return false;
    if (size <= share.bytes) return true;
    // Past a small start, a body takes all it could need at once. Growing bit by bit would let many large uploads
    // fill the budget together, with none of them able to finish.
    return grow(Math.max(size, size <= SMALL_BYTES ? Math.min(declared ?? cap, SMALL_BYTES) : (declared ?? cap)));
  };
  const outcome =
    (declared ?? 0) > cap ? "stopped" : await consume(body, optionalFor ? UPLOAD_MS * 2 : UPLOAD_MS, take);
  if (size > maxBody) refuse(ctx, "size", tooLarge(maxBody));
  const tooLong = (declared ?? size) > cap;
  if (outcome === "stopped" && optionalFor) {
    if (tooLong && optionalFor !== "none") refuse(ctx, optionalFor, tooLarge(cap));
    ctx.body.start = { chunks, reading: Promise.resolve(outcome), release: () => budget.release(share) };
    return;
  }
  if (tooLong) throw tooLarge(cap);
  if (outcome === "stopped")
    throw retryLater("service_unavailable", 2000, { message: "Too many large uploads at once." });
  if (outcome === "slow")
    throw new GatewayError("http_408", { message: "The request body did not arrive within 60 seconds." });
  if (outcome === "broken") throw refusal("bad_request", { message: "The request body was cut short." });
  budget.resize(share, size, Date.now());
  ctx.body.bytes = concat(chunks, size);
}

/** Whether, and how firmly, a body is to be held. */
function holdingFor(ctx: RequestContext, length: number | undefined): Omit<Holding, "share"> | undefined {
  const { route } = ctx;
  const validated = readsBody(ctx);
  const fingerprinted = idempotencyAskedFor(ctx) !== undefined;
  if (route.own || (validated && !observes(ctx, "validate")) || (fingerprinted && !observes(ctx, "size"))) return {};
  if (validated || fingerprinted) return { optionalFor: validated ? "validate" : "size" };
  if (length !== undefined || observes(ctx, "size")) return undefined;
  // Under a lower cap the body is only ever held, so that the origin gets a length and no part of one that is refused.
  return route.maxBody > MAX_HELD_BYTES ? { optionalFor: "none" } : {};
}

/** Holds a body that must be counted, validated or fingerprinted before the origin sees any of it. */
export const holdBody: Step = (c, next) => {
  const ctx = c.get("gatewayContext");
  const { body } = ctx.request;
  const length = declaredLength(ctx.request);
  const holding = body && length !== 0 ? holdingFor(ctx, length) : undefined;
  if (!body || !holding) return next();

  const share: Allocation = { bytes: 0, expiresAt: Date.now() + UPLOAD_MS + ctx.route.timeoutMs + WAIT_MS };
  const rest = async (): Promise<void> => {
    try {
      await read(body, ctx, { ...holding, share });
      await next();
    } finally {
      ctx.body.bytes = undefined;
      budget.release(share);
    }
  };
  // Deferred, because `finally` does not run in a request whose client has left.
  const work = rest();
  ctx.defer(work);
  return work;
};
