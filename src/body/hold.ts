import type { Guard } from "../config/schema.ts";
import { GatewayError, refusal, retryLater } from "../errors/error.ts";
import type { RequestContext, Step } from "../request/context.ts";
import { idempotencyAskedFor } from "../request/context.ts";
import { observes, refuse } from "../request/refuse.ts";
import { declaredLength } from "../util/http/incoming.ts";
import { isJsonType, mediaTypeOf } from "../util/http/media.ts";
import { concat, consume, type ReadOutcome } from "../util/streams.ts";
import { pollUntil, withTimeout } from "../util/time.ts";
import { type Allocation, MemoryBudget } from "./memory-budget.ts";
import { copiedBytes } from "./sent.ts";
import { tooLarge } from "./size.ts";

// Parsing and forwarding each copy a body for a moment, so this is well under a third of the isolate's 128 MB.
const BUDGET_BYTES = 28 * 1024 * 1024;
// The rest is room for the small starts of the uploads that wait behind it.
export const MAX_HELD_BYTES = 24 * 1024 * 1024;
/** Where there are retries, a body up to this size is held so that it can be sent again. */
const REPEATABLE_BYTES = 64 * 1024;
const REPEATABLE_MS = 1000;
const WAIT_MS = 10_000;
const UPLOAD_MS = 60_000;

const budget = new MemoryBudget(BUDGET_BYTES, MAX_HELD_BYTES);

/** Whether a check will need the body. Forms and files are never read, so they stream. */
export function readsBody({ route, request }: RequestContext): boolean {
  if (!route.validate?.json && !route.operation?.takesBody) return false;
  return isJsonType(mediaTypeOf(request.headers.get("content-type")));
}

/** How a body is held. */
interface Holding {
  cap: number;
  /** How long it may wait for room in the budget, in all. */
  waitMs: number;
  /** Set where nothing depends on it being held: after this long, or at any other bound, it streams on. */
  streamsAfterMs?: number;
  /** The observed guard that lets a body past `cap` stream on, and objects. */
  excusedBy?: Guard;
}

function firmHolding(ctx: RequestContext): Holding {
  return { cap: observes(ctx, "size") ? MAX_HELD_BYTES : Math.min(ctx.route.maxBody, MAX_HELD_BYTES), waitMs: WAIT_MS };
}

function holdingFor(ctx: RequestContext, length: number | undefined): Holding | undefined {
  const { route } = ctx;
  const isCapped = !observes(ctx, "size");
  const firm = firmHolding(ctx);
  const validated = readsBody(ctx);
  if (route.own || (validated && !observes(ctx, "validate"))) return firm;
  if (idempotencyAskedFor(ctx)) return isCapped ? firm : { ...firm, excusedBy: validated ? "validate" : "size" };
  // An observed guard must not keep a request waiting for room.
  if (validated) return { ...firm, waitMs: 0, streamsAfterMs: UPLOAD_MS, excusedBy: "validate" };
  // Under a lower cap the body is only ever held, so that the origin gets a length and no part of one that is refused.
  if (length === undefined && isCapped)
    return route.maxBody > MAX_HELD_BYTES ? { ...firm, streamsAfterMs: UPLOAD_MS } : firm;
  if (route.retries === 0 || (length ?? 0) > REPEATABLE_BYTES) return undefined;
  return { cap: REPEATABLE_BYTES, waitMs: 0, streamsAfterMs: REPEATABLE_MS };
}

function refusalFor(outcome: ReadOutcome): GatewayError {
  if (outcome === "stopped")
    return retryLater("service_unavailable", 2000, { message: "Too many large uploads at once." });
  if (outcome === "broken") return refusal("bad_request", { message: "The request body was cut short." });
  return new GatewayError("http_408", { message: "The request body did not arrive within 60 seconds." });
}

/** Reads a body whole into `ctx.body.bytes`, or its start into `ctx.body.start` if the rest is to stream. It goes on from any start that is there. */
async function read(
  body: ReadableStream<Uint8Array>,
  ctx: RequestContext,
  holding: Holding,
  share: Allocation,
): Promise<void> {
  const { cap, waitMs, streamsAfterMs, excusedBy } = holding;
  const declared = declaredLength(ctx.request);
  const { start } = ctx.body;
  const earlier = start && (await withTimeout(UPLOAD_MS, start.reading).catch(() => "slow" as const));
  start?.release();
  ctx.body.start = undefined;
  const chunks = start?.chunks ?? [];
  let size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  let isLate = false;
  const grow = (): boolean => isLate || budget.grow(share, size, Date.now());
  let waitLeftMs = waitMs;
  const waitForRoom = async (): Promise<boolean> => {
    const since = Date.now();
    const hasRoom = await pollUntil(grow, waitLeftMs, 20);
    waitLeftMs -= Date.now() - since;
    return hasRoom;
  };
  const take = (chunk: Uint8Array): boolean | Promise<boolean> => {
    size += chunk.length;
    chunks.push(chunk);
    if (size > cap || isLate) return false;
    return grow() || waitForRoom();
  };
  const mayStream = streamsAfterMs !== undefined;
  const known: ReadOutcome | undefined =
    (declared ?? size) > cap ? "stopped" : earlier === "stopped" ? undefined : earlier;
  const reading = known
    ? Promise.resolve(known)
    : consume(body, mayStream ? Number.POSITIVE_INFINITY : UPLOAD_MS, take);
  const outcome = mayStream ? await withTimeout(streamsAfterMs, reading).catch(() => "slow" as const) : await reading;
  isLate = true;
  share.most = undefined;
  // For the error, should the body be refused here.
  if (outcome !== "complete") ctx.body.copy = [concat(chunks, Math.min(size, copiedBytes(ctx)))];

  ctx.body.size = size;
  if (size > ctx.route.maxBody) refuse(ctx, "size", tooLarge(ctx.route.maxBody));
  const isTooLong = (declared ?? size) > cap;
  if (isTooLong && excusedBy) refuse(ctx, excusedBy, tooLarge(cap));
  else if (isTooLong && !mayStream) throw tooLarge(cap);
  if (outcome === "complete") ctx.body.bytes = concat(chunks, size);
  else if (isTooLong || (mayStream && outcome !== "broken"))
    ctx.body.start = { chunks, reading, release: () => budget.release(share) };
  else throw refusalFor(outcome);
}

export interface HeldBody {
  /** Rejects with the refusal of a body that cannot be held. */
  ready: Promise<void>;
  release(): void;
}

/** Holds the body, by default whole and within the route's bounds. */
export function hold(ctx: RequestContext, body: ReadableStream<Uint8Array>, holding = firmHolding(ctx)): HeldBody {
  const now = Date.now();
  const expiresAt = now + UPLOAD_MS + ctx.route.timeoutMs + WAIT_MS;
  const share: Allocation = { bytes: 0, most: declaredLength(ctx.request) ?? holding.cap, movedAt: now, expiresAt };
  // So that the share is given back even if the client leaves.
  ctx.lifetime.watch();
  const release = (): void => {
    ctx.body.bytes = undefined;
    budget.release(share);
  };
  return { ready: read(body, ctx, holding, share), release };
}

/** Holds a body that must be counted, validated or fingerprinted before the origin sees any of it, or may be sent twice. */
export const holdBody: Step = (c, next) => {
  const ctx = c.get("gatewayContext");
  const { body } = ctx.request;
  const length = declaredLength(ctx.request);
  const holding = body && length !== 0 ? holdingFor(ctx, length) : undefined;
  if (!body || !holding) return next();
  const { ready, release } = hold(ctx, body, holding);
  return ready.then(next).finally(release);
};
