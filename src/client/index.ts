export { type CallOptions, type Client, type ClientOptions, createClient } from "./client.ts";
export {
  ApiError,
  AuthenticationError,
  BillingError,
  ConflictError,
  IdempotencyError,
  NotFoundError,
  PermissionError,
  RateLimitError,
  ServerError,
  ValidationError,
} from "./errors.ts";
