import type { JsonObject } from "../util/json.ts";
import { seconds } from "../util/time.ts";
import type { Code } from "./codes.ts";

export const MAX_MESSAGE = 500;
export const MAX_FIELDS = 100;

export type FieldLocation = "body" | "query" | "path" | "header" | "cookie";

export interface FieldError {
  /** Dotted, as in `tags.0`; empty for a fault of the whole input. */
  path: string;
  message: string;
  code?: string;
  in?: FieldLocation;
}

/** An error with everything decided but its shape. A custom dialect gets all of it but the title. */
export interface ErrorView {
  status: number;
  type: string;
  code: string;
  title: string;
  message: string;
  fields: FieldError[];
  details: JsonObject | undefined;
  docUrl: string;
  requestId: string;
}

export interface ErrorInit {
  /** For the caller. The catalog's message stands in where there is none. */
  message?: string;
  /** The operator's own code wrote `message`, so the operator's catalog does not outrank it. */
  isOperatorsMessage?: boolean;
  fields?: FieldError[];
  details?: JsonObject;
  headers?: [name: string, value: string][];
  /** For the challenge of a 401. */
  tokenSent?: boolean;
  /** For the log alone. */
  note?: string;
  /** For the log alone: whose the refused credential is. */
  holder?: { account: string; keyId?: string };
  origin?: OriginErrorInfo;
}

interface OriginErrorInfo {
  /** The status that the origin sent. */
  sent: number;
  /** The status to keep where the dialect has no say. Unset when a rule chose the code. */
  status?: number;
  /** The code is the API's own, whatever the catalog means by that name. */
  ownCode?: boolean;
  /** Its fields were read out of sentences or a bare list, so they may be names of something else. */
  areFieldsGuessed?: boolean;
  /** The origin's envelope, where all of it is safe to pass on. */
  body?: JsonObject;
  /** Its headers as they came, for the bytes of those that are kept. */
  headers?: Headers;
  /** The kinds of internals in it. Finding them takes time, so that is left until something asks. */
  removed?(): string[];
  /** Its words from where they name its cause, unmasked. This too is left until something asks. */
  cause?(): string;
}

/** The one error type: the steps raise it, the readers build it, and a writer turns it into a response. */
export class GatewayError extends Error {
  readonly code: string;
  readonly facts: ErrorInit;

  constructor(code: string, facts: ErrorInit) {
    // No one reads its stack, and capturing one is among the slowest parts of a refusal.
    const depth: unknown = Reflect.get(Error, "stackTraceLimit");
    Reflect.set(Error, "stackTraceLimit", 0);
    super(code);
    Reflect.set(Error, "stackTraceLimit", depth);
    this.code = code;
    this.facts = facts;
  }
}

export function refusal(code: Code, facts: ErrorInit = {}): GatewayError {
  return new GatewayError(code, facts);
}

/** A refusal that passes with time. */
export function retryLater(code: Code, waitMs: number, facts: ErrorInit = {}): GatewayError {
  const wait = seconds(waitMs);
  return refusal(code, {
    ...facts,
    details: { retry_after: wait, ...facts.details },
    headers: [["retry-after", String(wait)]],
  });
}

export function unsupportedType(accepted: string[]): GatewayError {
  return refusal("unsupported_media_type", { message: `Send the body with Content-Type: ${accepted.join(" or ")}.` });
}
