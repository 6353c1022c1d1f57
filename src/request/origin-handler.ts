import type { ChargeId } from "../storage/limiter/charge-id.ts";
import type { RequestContext } from "./context.ts";

/** An attempt under an Idempotency-Key, which outlives the route's timeout by `graceMs`. */
export interface IdempotentAttempt {
  graceMs: number;
  onTimeout(): void;
  /** Shared by every attempt under the key, so that they are charged once between them. */
  charge: ChargeId;
  /** Set by the credits step after a success, so that the charge is settled while the answer is being stored. */
  settling?: Promise<void>;
}

/** Gets the origin's own response. The idempotency and credits steps each wrap one in another. */
export type OriginHandler = (ctx: RequestContext, attempt?: IdempotentAttempt) => Promise<Response>;
