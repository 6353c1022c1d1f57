import type { OpenCharge } from "../accounts/open-charge.ts";
import type { Framing } from "../body/frames/reader.ts";
import type { Relay } from "../body/relay.ts";
import type { BatchErrors } from "../rewrite/batch-errors.ts";
import type { ChargeId } from "../storage/limiter/ledger.ts";
import type { RequestContext } from "./context.ts";
import type { Explanation, Failure } from "./outcome.ts";

/** An attempt under an Idempotency-Key, which outlives the route's timeout by `WAIT_UNTIL_MS`. */
export interface IdempotentAttempt {
  onTimeout(): void;
  /** Shared by every attempt under the key, so that they are charged once between them. */
  charge: ChargeId;
}

/** What reading a 2xx showed. It is empty for a body that was too long, too slow or broken. */
interface ExaminedBody {
  text?: string;
  /** In bytes. */
  size?: number;
  errors?: BatchErrors;
}

/** What the log and the journal are to say of an error inside a 2xx. */
export interface ErrorInSuccess {
  failure: Failure;
  explanation?: Explanation;
}

export interface ExaminedStream {
  relay: Relay;
  firstError(): ErrorInSuccess | undefined;
}

/** The origin's own response, and what the gateway has made of it. */
export interface OriginAnswer {
  response: Response;
  /** What credits and retries go by: the response's status, or a failure's for a 2xx that is one. */
  status: number;
  /** Set where the request's body streams to the origin, and so can break after the answer has begun. */
  isUploadBroken?: () => boolean;
  /** The policy that found a 2xx to be a failure. */
  failedBy?: "detectError" | "protocol";
  /** Set once the body has been waited for, so that nothing waits for it again. */
  document?: ExaminedBody;
  /** Set where a step reads the body as it streams. It gives the cause if the origin breaks that off. */
  bodyEnd?: Promise<string | undefined>;
  /** Set for a stream that is to be read one event at a time. */
  framing?: Framing;
  /** Set where the body, which has yet to be read, decides what the answer costs. */
  charge?: OpenCharge;
  /** Set once that reading has begun. */
  stream?: ExaminedStream;
  /** Under an Idempotency-Key: the charge is being made final, while the answer is stored. */
  settling?: Promise<void>;
}

/** Calls the origin. The idempotency and credits steps each wrap one in another. */
export type OriginHandler = (ctx: RequestContext, attempt?: IdempotentAttempt) => Promise<OriginAnswer>;
