// Nothing is refused wrongly: every error needs a cause in the history of the run.
import { COST } from "./config.js";
import {
  before,
  describe,
  hasIdempotency,
  isDisturbed,
  isReplay,
  linesOf,
  metOutage,
  overlaps,
  sharesRecord,
} from "./history.js";
import { hasFullLimit, hasSpentQuota } from "./limits.js";
import { endpointsAt, laxPath } from "./reading.js";
import {
  acceptsCredential,
  findsCredential,
  foldedPath,
  hasScopes,
  isPublic,
  judgesOf,
  observes,
  routeAt,
  routesAt,
} from "./routes.js";
import { hasFullSlots } from "./slots.js";

const UPLOAD_MS = 60_000;
const BYTES = { "50KB": 50 * 1024, "1MB": 1024 * 1024 };

const byRoute = (test) => (run, request) => judgesOf(run.config, request).some((route) => test(route, request));
const metOutageOf = (run, store, { sentAt, response }) => metOutage(run, store, sentAt, response.at);

/** Whether the origin could run the request on another route than its path shows, or outside the path's folder. */
function isAmbiguous({ config }, { path, query, method, override }) {
  if (path.includes("..")) return true;
  const shown = routeAt(config, foldedPath(path), method)?.entry;
  const paths = [foldedPath(path), ...endpointsAt(path, query)];
  // A slash in a file's name is let through only under the request's own method.
  if (override) paths.push(laxPath(path));
  const methods = override ? [method, override] : [method];
  return paths.some((one) => methods.some((verb) => routeAt(config, one, verb)?.entry !== shown));
}

function isUnknownPath({ config }, { path }) {
  return routesAt(config, foldedPath(path)).length === 0;
}

function isUnknownMethod(run, request) {
  return !isUnknownPath(run, request) && !routeAt(run.config, foldedPath(request.path), request.method);
}

const lacksCredential = byRoute((route, { credential }) => !isPublic(route) && !findsCredential(route, credential));
const hasBadCredential = byRoute((route, { credential }) => !isPublic(route) && !acceptsCredential(route, credential));

function hasBadKey(run, request) {
  const isRevoked = ({ token, from }) => token === request.credential.token && from <= request.response.at;
  return hasBadCredential(run, request) || run.revocations.some(isRevoked);
}

function isForeignPage({ config: { cors } }, { page }) {
  return page !== undefined && cors !== "pass" && !cors.origins?.includes(page);
}

/** Whether the balance can have been too low: with every debit that may have counted, and every credit that must have. */
function mayLackCredits(run, request) {
  const { account } = request.credential;
  const hasPrice = (one) => judgesOf(run.config, one).some(({ cost }) => cost);
  const hasCounted = ({ amount, from, at }) => (amount > 0 ? at < request.sentAt : from <= request.response.at);
  const topUps = run.topUps.filter((topUp) => topUp.account === account && hasCounted(topUp));
  const mayHaveSpent = (other) =>
    other.calls.some(({ didWork }) => didWork) || overlaps(other, request) || isDisturbed(run, other);
  const spenders = before(run, request).filter(
    (other) => other.credential.account === account && hasPrice(other) && mayHaveSpent(other),
  );
  const balance = topUps.reduce((sum, { amount }) => sum + amount, 0) - spenders.length * COST;
  return hasPrice(request) && balance < COST;
}

/** A cause that lies in an earlier request of the same caller, under the same Idempotency-Key. */
const byRecord = (test) => (run, request) =>
  hasIdempotency(run, request) &&
  before(run, request).some((other) => sharesRecord(request, other) && test(other, request, run));

function mayTimeOut({ config }, { calls, body }) {
  const timeoutMs = Number.parseInt(config.retry?.timeout ?? `${Number.parseInt(config.timeout, 10) * 1000}`, 10);
  return calls.some(({ answer }) => answer.ms + (body?.pauseMs ?? 0) >= timeoutMs);
}

function mayFindBreakerOpen(run, request) {
  const { breaker } = run.config.origin;
  const hasFailed = (other) =>
    other.calls.some(({ answer }) => answer.resets || answer.status >= 500) || mayTimeOut(run, other);
  const failures = before(run, request).filter((other) => other.isolate === request.isolate && hasFailed(other));
  return breaker !== undefined && failures.length >= breaker.failures;
}

function isUnavailable(run, request) {
  const hasOutage = ["LIMITER", "IDEMPOTENCY", "GATEWAY_KV"].some((store) => metOutageOf(run, store, request));
  return hasOutage || mayFindBreakerOpen(run, request);
}

/** For each of the gateway's own refusals, what must have happened. A code that is not here has no cause. */
const CAUSES = {
  not_found: isUnknownPath,
  method_not_allowed: isUnknownMethod,
  ambiguous_request: isAmbiguous,
  browser_calls_forbidden: isForeignPage,
  missing_authorization: lacksCredential,
  malformed_authorization: hasBadCredential,
  invalid_token: hasBadCredential,
  invalid_api_key: hasBadKey,
  insufficient_scope: byRoute((route, { credential }) => !hasScopes(route, credential)),
  auth_lookup_failed: (run, request) => metOutageOf(run, "GATEWAY_KV", request),
  request_too_large: ({ config }, { body }) => body?.size > BYTES[config.maxBody] && !observes(config, "size"),
  http_408: (_, { body }) => body?.pauseMs >= UPLOAD_MS,
  rate_limit_exceeded: hasFullLimit,
  concurrency_limit_exceeded: hasFullSlots,
  request_quota_exceeded: hasSpentQuota,
  insufficient_credits: mayLackCredits,
  idempotency_key_required: byRoute(
    ({ idempotency }, { method, idempotencyKey }) => idempotency === "required" && method !== "GET" && !idempotencyKey,
  ),
  idempotency_key_in_flight: byRecord((other, request, run) => overlaps(other, request) || isDisturbed(run, other)),
  idempotency_key_mismatch: byRecord((other, request) => other.body.size !== request.body.size),
  idempotency_replay_unavailable: byRecord(({ calls }) =>
    calls.some(({ answer }) => answer.breaksOff || answer.bodyMs || answer.isStream),
  ),
  gone: (_, request) => request.isRefusedByMiddleware,
  external_timeout: mayTimeOut,
  bad_gateway: (_, { calls }) => calls.some(({ answer }) => answer.resets),
  service_unavailable: isUnavailable,
};

/** Whether the origin failed this request, or the one whose answer it replays. */
function hasFailedAtOrigin(run, request, status) {
  const sources = isReplay(request) ? run.sent.filter((other) => sharesRecord(request, other)) : [request];
  return sources.some(({ calls }) => calls.some((call) => call.status === status && !call.didWork));
}

export function refusalsHaveCauses(run) {
  const lines = new Map(linesOf(run, "request_failed").map((line) => [line.request_id, line]));
  return run.sent
    .filter(({ response }) => response?.status >= 400)
    .flatMap((request) => {
      const { code, origin_status: status } = lines.get(request.response.headers.get("x-request-id")) ?? {};
      const hasCause = status === undefined ? CAUSES[code]?.(run, request) : hasFailedAtOrigin(run, request, status);
      return hasCause ? [] : `${describe(request)} had no cause for ${code ?? "its error"}`;
    });
}
