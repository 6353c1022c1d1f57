/** A dialect's own name for a code, its own status, or both. */
export type DialectOverride = string | number | { name: string; status: number };

export interface CodeDefinition {
  status: number;
  /** Marks the code that an error of this status gets when nothing more is known. */
  general?: true;
  message: string;
  cause: string;
  recovery: string;
  zod?: DialectOverride;
  flat?: DialectOverride;
  drf?: DialectOverride;
  pydantic?: DialectOverride;
  typed?: DialectOverride;
}

const MALFORMED = { status: 400, zod: "validation_error", drf: "app_error" } as const;
const UNKNOWN_CALLER = { status: 401, zod: "unauthenticated", drf: "authentication_failed" } as const;
const UNPAID = { status: 402, zod: "forbidden", drf: "subscription_required" } as const;
const DENIED = { status: 403, zod: "forbidden", drf: "permission_denied" } as const;
const REPEATED = { status: 409, drf: "conflict" } as const;
const INVALID = { status: 422, zod: "validation_error", drf: "validation_error" } as const;
const THROTTLED = { status: 429, zod: "rate_limited", drf: "rate_limited", typed: "too_many_requests" } as const;

/** Every built-in code. The types, the responses, the catalog page and the docs' table all come from here. */
export const CODES = {
  bad_request: {
    ...MALFORMED,
    general: true,
    pydantic: "validation_error",
    typed: "invalid_request",
    message: "The request could not be understood.",
    cause: "The request is malformed in a way that no other code describes.",
    recovery: "Correct what the message names, then send it again.",
  },
  validation_error: {
    status: 400,
    zod: 422,
    flat: "Validation failed",
    drf: 422,
    typed: "invalid_request",
    message: "The request has invalid parameters.",
    cause: "A query parameter, path parameter, header or field is missing or has a wrong value.",
    recovery: "Correct each field that the error lists.",
  },
  invalid_json: {
    ...MALFORMED,
    pydantic: "validation_error",
    message: "The request body is not valid JSON.",
    cause: "The body is empty, cut short, nested too deeply or has a syntax error.",
    recovery: "Build the body with a JSON library and send it as UTF-8.",
  },
  invalid_cursor: {
    ...MALFORMED,
    message: "The cursor is not valid for this list.",
    cause: "The cursor was altered, or came from another list.",
    recovery: "Start again from the first page and pass each cursor on unchanged.",
  },
  ambiguous_request: {
    ...MALFORMED,
    pydantic: "validation_error",
    typed: "invalid_request",
    message: "The request could be read as being for another route.",
    cause: "An encoded slash, a disguised dot segment, a method override or a batch changes where the request leads.",
    recovery: "Spell the path plainly, use the real HTTP method, and call a guarded procedure alone.",
  },
  idempotency_key_required: {
    ...MALFORMED,
    typed: "missing_idempotency_key",
    message: "This request needs an Idempotency-Key header.",
    cause: "The route accepts only writes that are safe to repeat.",
    recovery: "Send a unique key, such as a UUID, and keep it for every retry.",
  },
  unauthorized: {
    ...UNKNOWN_CALLER,
    general: true,
    message: "The request is not authenticated.",
    cause: "The API did not accept the credentials.",
    recovery: "Check the credentials and how they are sent.",
  },
  missing_authorization: {
    ...UNKNOWN_CALLER,
    pydantic: "unauthorized",
    message: "Send your key in an Authorization: Bearer header.",
    cause: "The request has no Authorization header.",
    recovery: "Add the header with your key or token.",
  },
  malformed_authorization: {
    ...UNKNOWN_CALLER,
    pydantic: "unauthorized",
    message: "The Authorization header does not hold a well-formed bearer key.",
    cause: "The scheme is not Bearer, or the key has a wrong prefix, length or character.",
    recovery: "Copy the whole key again, without quotes or spaces.",
  },
  invalid_api_key: {
    ...UNKNOWN_CALLER,
    message: "The API key is not valid.",
    cause: "The key was never issued, or has been revoked.",
    recovery: "Check that the key is for this API, or ask for a new one.",
  },
  expired_api_key: {
    ...UNKNOWN_CALLER,
    typed: "invalid_api_key",
    message: "The API key has expired.",
    cause: "The key is past its expiry time, or past the grace period of a rotation.",
    recovery: "Use the key that replaced it, or ask for a new one.",
  },
  invalid_token: {
    ...UNKNOWN_CALLER,
    pydantic: "unauthorized",
    message: "The token is not valid.",
    cause: "The token's signature, issuer or audience is wrong, or a required claim is missing.",
    recovery: "Sign in again for a new token.",
  },
  expired_token: {
    ...UNKNOWN_CALLER,
    pydantic: "unauthorized",
    message: "The token has expired.",
    cause: "The token is past its expiry time.",
    recovery: "Refresh the token and repeat the request.",
  },
  payment_required: {
    ...UNPAID,
    general: true,
    pydantic: "insufficient_credits",
    message: "Payment is required.",
    cause: "The account has to pay before it can do this.",
    recovery: "Review the account's billing.",
  },
  insufficient_credits: {
    ...UNPAID,
    message: "The account does not have enough credits.",
    cause: "The request costs more than the balance.",
    recovery: "Add credits, then repeat the request.",
  },
  subscription_required: {
    ...UNPAID,
    zod: { name: "forbidden", status: 403 },
    pydantic: { name: "api_subscription_required", status: 403 },
    message: "The account's plan does not include API access.",
    cause: "The account is on a plan without the API.",
    recovery: "Move to a plan that includes it.",
  },
  forbidden: {
    status: 403,
    general: true,
    drf: "permission_denied",
    message: "You are not allowed to do this.",
    cause: "The caller lacks a permission.",
    recovery: "Ask for access, or use credentials that have it.",
  },
  insufficient_scope: {
    ...DENIED,
    message: "The credentials lack a required scope.",
    cause: "The route needs a scope that the key or token does not have.",
    recovery: "Use credentials with that scope.",
  },
  tenant_not_authorized: {
    status: 403,
    zod: { name: "not_found", status: 404 },
    flat: 404,
    drf: { name: "not_found", status: 404 },
    typed: { name: "not_found", status: 404 },
    message: "The key has no access to this tenant.",
    cause: "The path names a tenant that is not among the key's own.",
    recovery: "Check the tenant's exact spelling, or use one of its keys.",
  },
  browser_calls_forbidden: {
    ...DENIED,
    message: "This API cannot be called from this web page.",
    cause: "The request has an Origin header that is not allowed.",
    recovery: "Call the API from a server, where the key stays secret.",
  },
  key_disabled: {
    ...DENIED,
    pydantic: "forbidden",
    typed: "integration_disabled",
    message: "The API key is disabled.",
    cause: "An administrator has paused the key.",
    recovery: "Ask for it to be enabled again.",
  },
  ip_not_allowed: {
    ...DENIED,
    pydantic: "forbidden",
    message: "The API key cannot be used from this address.",
    cause: "The key is tied to a list of IP addresses, and the request came from another.",
    recovery: "Call from one of those addresses, or ask for this one to be added.",
  },
  account_suspended: {
    ...DENIED,
    flat: "AccountSuspended",
    pydantic: "forbidden",
    message: "The account is suspended.",
    cause: "An administrator has suspended the account.",
    recovery: "Contact the API's support.",
  },
  subscription_past_due: {
    ...DENIED,
    drf: { name: "subscription_required", status: 402 },
    pydantic: "api_subscription_past_due",
    message: "The account's subscription is past due.",
    cause: "A payment is overdue.",
    recovery: "Settle the open invoice.",
  },
  not_found: {
    status: 404,
    general: true,
    message: "Nothing was found at this address.",
    cause: "The path is not a route, or the resource does not exist.",
    recovery: "Check the path and the ids in it.",
  },
  method_not_allowed: {
    status: 405,
    general: true,
    message: "This method is not allowed here.",
    cause: "The path exists, but not for this method.",
    recovery: "Use a method from the Allow header.",
  },
  conflict: {
    status: 409,
    general: true,
    message: "The request conflicts with the current state.",
    cause: "The resource exists already, or has changed.",
    recovery: "Read it again before you repeat the request.",
  },
  idempotency_key_in_flight: {
    ...REPEATED,
    message: "A request with this Idempotency-Key is still running.",
    cause: "An earlier attempt has not finished.",
    recovery: "Wait for Retry-After, then repeat the request with the same key.",
  },
  idempotency_key_mismatch: {
    ...REPEATED,
    typed: "key_reused_with_different_body",
    message: "This Idempotency-Key was used for a different request.",
    cause: "The method, path, query or body differs from the key's first use.",
    recovery: "Use a new key for each new operation.",
  },
  idempotency_replay_unavailable: {
    ...REPEATED,
    message: "The request has run already, but its answer was not kept.",
    cause: "The first answer was over 1 MB, or a stream that did not end.",
    recovery: "Look the result up. A new key would run the request again.",
  },
  gone: {
    status: 410,
    general: true,
    message: "This resource is gone.",
    cause: "The resource was removed for good.",
    recovery: "Stop using this address.",
  },
  request_too_large: {
    status: 413,
    general: true,
    message: "The request body is too large.",
    cause: "The body is over the route's size limit.",
    recovery: "Send less in one request.",
  },
  unsupported_media_type: {
    status: 415,
    general: true,
    message: "The request's content type is not supported.",
    cause: "Content-Type is missing, or names a format that the route does not take.",
    recovery: "Send the body in a supported format and name it in Content-Type.",
  },
  unprocessable_entity: {
    ...INVALID,
    general: true,
    message: "The request could not be processed.",
    cause: "The request is well formed but breaks a rule of the API.",
    recovery: "Correct what the message names.",
  },
  body_validation_error: {
    ...INVALID,
    flat: { name: "Validation failed", status: 400 },
    typed: { name: "invalid_request", status: 400 },
    message: "The request body does not match the schema.",
    cause: "A field of the body is missing or has a wrong value.",
    recovery: "Correct each field that the error lists.",
  },
  rate_limit_exceeded: {
    ...THROTTLED,
    general: true,
    message: "Too many requests.",
    cause: "The rate limit is used up, or this address has failed to authenticate too often.",
    recovery: "Wait for Retry-After, and pace requests by the RateLimit header.",
  },
  concurrency_limit_exceeded: {
    ...THROTTLED,
    message: "Too many requests are under way at once.",
    cause: "As many requests or streams as are allowed at one time have not ended yet.",
    recovery: "Let one of them end, or close it, then send this one again.",
  },
  request_quota_exceeded: {
    ...THROTTLED,
    message: "The monthly request quota is used up.",
    cause: "The account has made all the requests that its plan allows this month.",
    recovery: "Wait for the next month (UTC), or move to a larger plan.",
  },
  internal_error: {
    status: 500,
    general: true,
    zod: "internal",
    message: "Something went wrong on our side.",
    cause: "The API or its gateway failed.",
    recovery: "Try again later. If it goes on, report the request id.",
  },
  bad_gateway: {
    status: 502,
    general: true,
    drf: { name: "service_unavailable", status: 503 },
    pydantic: { name: "service_unavailable", status: 503 },
    message: "The API could not be reached.",
    cause: "The server behind the gateway is down, or broke the connection.",
    recovery: "Retry with backoff. Repeat a write only under an Idempotency-Key.",
  },
  answer_broken: {
    status: 502,
    message: "The answer broke off before its end.",
    cause: "The server behind the gateway broke the connection part way through a stream. This is its last event.",
    recovery: "Treat what has arrived as incomplete. Repeat a write only under an Idempotency-Key.",
  },
  service_unavailable: {
    status: 503,
    general: true,
    message: "The service is unavailable for now.",
    cause: "The API is overloaded, or a store that it needs cannot be reached.",
    recovery: "Wait for Retry-After if there is one, then retry with backoff.",
  },
  auth_lookup_failed: {
    status: 503,
    zod: { name: "internal", status: 500 },
    drf: "service_unavailable",
    pydantic: "service_unavailable",
    typed: 401,
    message: "The credentials could not be checked just now.",
    cause: "The store of keys could not be read. This says nothing about your key.",
    recovery: "Retry with the same credentials.",
  },
  external_timeout: {
    status: 504,
    general: true,
    message: "The API did not answer in time.",
    cause: "The server behind the gateway was too slow. The request may still have run.",
    recovery: "Retry. Repeat a write only under an Idempotency-Key.",
  },
} satisfies Record<string, CodeDefinition>;

export type Code = keyof typeof CODES;
