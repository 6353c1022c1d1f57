import type { Guard } from "../config/schema.ts";
import { idempotencyAskedFor, type RoutedContext } from "../request/context.ts";
import { observes } from "../request/refuse.ts";
import { isJsonType, mediaTypeOf } from "../util/http/media.ts";

/** The rest of the memory budget is room for the small starts of the uploads that wait behind such a body. */
export const MAX_HELD_BYTES = 24 * 1024 * 1024;
export const WAIT_MS = 10_000;
export const UPLOAD_MS = 60_000;
/** Where there are retries, a body up to this size is held so that it can be sent again. */
const REPEATABLE_BYTES = 64 * 1024;
const REPEATABLE_MS = 1000;

/** Whether a check will need the body. Forms and files are never read, so they stream. */
export function readsBody({ route, request }: RoutedContext): boolean {
  if (!route.validate?.json && !route.operation?.takesBody) return false;
  return isJsonType(mediaTypeOf(request.headers.get("content-type")));
}

/** How a body is held. */
export interface Holding {
  cap: number;
  /** How long it may wait for room in the budget, in all. */
  waitMs: number;
  /** Set where nothing depends on it being held: after this long, or at any other bound, it streams on. */
  streamsAfterMs?: number;
  /** The observed guard that lets a body past `cap` stream on, and objects. */
  excusedBy?: Guard;
}

/** Whole, or not at all. */
export function firmHolding(ctx: RoutedContext): Holding {
  const cap = observes(ctx, "size") ? MAX_HELD_BYTES : Math.min(ctx.route.maxBody, MAX_HELD_BYTES);
  return { cap, waitMs: WAIT_MS };
}

/** How a body of this declared length must be held, or `undefined` if it streams. */
export function holdingFor(ctx: RoutedContext, length: number | undefined): Holding | undefined {
  const { route } = ctx;
  const isCapped = !observes(ctx, "size");
  const isValidated = readsBody(ctx);
  const firm = firmHolding(ctx);
  if (route.own || (isValidated && !observes(ctx, "validate"))) return firm;
  if (idempotencyAskedFor(ctx)) {
    if (isCapped) return firm;
    return { ...firm, excusedBy: isValidated ? "validate" : "size" };
  }
  // An observed guard must not keep a request waiting for room.
  if (isValidated) return { ...firm, waitMs: 0, streamsAfterMs: UPLOAD_MS, excusedBy: "validate" };
  // Under a lower cap the body is only ever held, so that the origin gets a length and no part of one that is refused.
  if (length === undefined && isCapped)
    return route.maxBody > MAX_HELD_BYTES ? { ...firm, streamsAfterMs: UPLOAD_MS } : firm;
  if (route.retries === 0 || (length ?? 0) > REPEATABLE_BYTES) return undefined;
  return { cap: REPEATABLE_BYTES, waitMs: 0, streamsAfterMs: REPEATABLE_MS };
}
