import { refusal } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import { refuse } from "../../request/refuse.ts";
import { SAFE_METHODS } from "../../util/http/methods.ts";

const MAX_LENGTH = 255;

/** The request's Idempotency-Key, or `undefined` where the policy does not apply to it. */
export function idempotencyKeyOf(ctx: RequestContext): string | undefined {
  if (!ctx.route.idempotency || !ctx.caller || SAFE_METHODS.has(ctx.request.method)) return undefined;
  const header = ctx.request.headers.get("idempotency-key");
  if (header === undefined) {
    if (ctx.route.idempotency.required) refuse(ctx, "validate", refusal("idempotency_key_required"));
    return undefined;
  }
  // Stripe sends the key bare, the IETF draft as a quoted string (RFC 8941).
  const key = /^".*"$/.test(header) ? header.slice(1, -1).replace(/\\(["\\])/g, "$1") : header;
  if (key.trim() === "" || key.length > MAX_LENGTH) {
    const message = `The Idempotency-Key must have from 1 to ${MAX_LENGTH} characters.`;
    refuse(ctx, "validate", refusal("bad_request", { message }));
    return undefined;
  }
  // A body that was too large to hold has no fingerprint.
  return ctx.body.isPartial ? undefined : key;
}
