import type { ErrorType } from "../errors/status.ts";
import type { JsonObject } from "../util/json.ts";

export interface ApiFieldError {
  /** Dotted, as in `tags.0`; empty for a fault of the whole input. */
  readonly path: string;
  readonly message: string;
}

export type ApiErrorInit = Omit<ApiError, "name" | "stack" | "cause">;

/** Any 4xx or 5xx. Catch a subclass to handle a kind of failure, and read `code` for the exact one. */
export class ApiError extends Error {
  readonly type: ErrorType;
  /** As the API sent it, or `http_502` and the like where the answer was no envelope. */
  readonly code: string;
  readonly status: number;
  /** Quote this when asking for help. */
  readonly requestId: string | undefined;
  readonly fields: readonly ApiFieldError[];
  readonly details: JsonObject | undefined;
  readonly docUrl: string | undefined;
  readonly upgradeUrl: string | undefined;
  /** From `Retry-After`. */
  readonly retryAfterMs: number | undefined;

  constructor(facts: ApiErrorInit) {
    super(facts.message);
    this.type = facts.type;
    this.code = facts.code;
    this.status = facts.status;
    this.requestId = facts.requestId;
    this.fields = facts.fields;
    this.details = facts.details;
    this.docUrl = facts.docUrl;
    this.upgradeUrl = facts.upgradeUrl;
    this.retryAfterMs = facts.retryAfterMs;
  }
}

/** 400, 422 and any other 4xx without a class of its own: the request must change. */
export class ValidationError extends ApiError {
  override readonly name = "ValidationError";
}

/** 401: the key or token is missing, wrong or expired. */
export class AuthenticationError extends ApiError {
  override readonly name = "AuthenticationError";
}

/** 402: the account needs credits or another plan. */
export class BillingError extends ApiError {
  override readonly name = "BillingError";
}

/** 403: the caller is known, and may not do this. */
export class PermissionError extends ApiError {
  override readonly name = "PermissionError";
}

/** 404 and 410. */
export class NotFoundError extends ApiError {
  override readonly name = "NotFoundError";
}

/** 409, unless it is about an Idempotency-Key. */
export class ConflictError extends ApiError {
  override readonly name = "ConflictError";
}

/** 409: the Idempotency-Key is in use, was used for another request, or has no answer to replay. */
export class IdempotencyError extends ApiError {
  override readonly name = "IdempotencyError";
}

/** 429: a rate limit or the monthly quota is used up, or too many requests are under way at once. */
export class RateLimitError extends ApiError {
  override readonly name = "RateLimitError";
}

/** Any 5xx. */
export class ServerError extends ApiError {
  override readonly name = "ServerError";
}

export const CLASSES: Record<ErrorType, typeof ApiError> = {
  validation_error: ValidationError,
  authentication_error: AuthenticationError,
  billing_error: BillingError,
  permission_error: PermissionError,
  not_found: NotFoundError,
  conflict_error: ConflictError,
  idempotency_error: IdempotencyError,
  rate_limit_error: RateLimitError,
  api_error: ServerError,
};
