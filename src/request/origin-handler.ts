import type { ChargeName } from "../storage/charge-id.ts";
import type { Call } from "./context.ts";

/** An attempt under an Idempotency-Key, which outlives the route's timeout by `ms`. */
export interface Overtime {
  ms: number;
  onTimeout(): void;
  /** Shared by every attempt under the key, so that they are charged once between them. */
  charge: ChargeName;
}

/** Gets the origin's own response. The idempotency and credits steps each wrap one in another. */
export type Exchange = (call: Call, overtime?: Overtime) => Promise<Response>;
