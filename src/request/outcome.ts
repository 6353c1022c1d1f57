import type { RateLimit } from "../config/limit-schema.ts";

import type { Guard, OnFinish } from "../config/schema.ts";
import type { GatewayError } from "../errors/error.ts";

/** Why a request failed, under the names that its log line has. Every text has been masked. */
export type Failure = {
  /** Unset for an error of the origin's that kept its own shape. */
  code?: string;
  reason?: string;
  config_error?: string;
  /** All of them, where there are several. */
  config_errors?: string[];
  origin_status?: number;
  origin_said?: string;
  origin_request_id?: string;
  envelope?: false;
  user_agent?: string;
};

/** What the journal keeps of a failure beside its log line. Every text has been masked. */
export interface Explanation {
  code?: string;
  message?: string;
  /** The paths of the fields at fault, and what is wrong with the first. */
  fields?: string[];
  fieldMessage?: string;
  /** The kinds of internals that were taken out. */
  removed?: string[];
}

/** What an observed guard would have refused. */
export interface Objection {
  guard: Guard;
  error: GatewayError;
  /** For a rate limit: the one that was passed, and the hash of the token that it counted. */
  limit?: PassedLimit;
  hash?: string;
}

export interface PassedLimit extends Partial<RateLimit> {
  /** The config key that sets it, if a plain `{ limit, window }` there could replace it. */
  key?: "rateLimit" | "authFailureLimit";
}

/** What the steps find out about a request, for the event that ends it. */
export interface Outcome {
  /** Something hears of successes too. */
  isReported?: boolean;
  onFinish?: OnFinish;
  /** The journal is on. */
  isJournaled?: boolean;
  /** The caller's token has been working, although only the origin can tell. */
  isKnownToken?: boolean;
  explanation?: Explanation;
  /** Whose credential it was, where it is known and yet vouches for nobody. */
  holder?: { account: string; keyId?: string };
  failure?: Failure;
  /** The failure's status, where a protocol or an old caller needs it sent as a 2xx. */
  status?: number;
  bug?: Error;
  /** At most one for each guard. */
  objections?: Objection[];
  /** A count that goes on beside the request, and may yet object. */
  counting?: Promise<void>;
  /** The answer's headers, once the request has ended. */
  answer?: Headers;
  /** Set once the request has ended, for a body that goes on past its cap after the answer. */
  onLateObjection?(objection: Objection): void;
}
