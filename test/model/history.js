// Questions about what happened in a run.
import { judgesOf, policiesAt } from "./routes.js";

export const LEASE_MS = 5000;
/** How long a call can be under way, or be repeated in the background, after an outage. */
const AFTER_OUTAGE_MS = 16_000;

export function describe({ index, method, path, query, credential, at, response }) {
  return `request ${index}, ${method} ${path}${query} (${credential.kind}, at ${at} ms, answered ${response?.status})`;
}

export const isReplay = ({ response }) => response?.headers.has("idempotent-replay");
export const linesOf = ({ lines }, event) =>
  lines.map((line) => JSON.parse(line)).filter((line) => line.event === event);

/** Each call to the origin, with the policies of each endpoint that it ran. */
export function callsOf({ sent, config }) {
  const routesOf = ({ endpoints, method }) => endpoints.map((path) => policiesAt(config, path, method));
  return sent.flatMap((request) => request.calls.map((call) => ({ ...call, request, routes: routesOf(call) })));
}

export function metOutage({ outages }, store, from, to = from) {
  return outages.some((outage) => outage.store === store && outage.from <= to && from <= outage.to + AFTER_OUTAGE_MS);
}

/** Whether a request may have left something in a store half done. */
export function isDisturbed(run, { sentAt, endedAt, wasCutOff }) {
  return wasCutOff || ["LIMITER", "IDEMPOTENCY"].some((store) => metOutage(run, store, sentAt, endedAt));
}

/** The other requests that were sent before this one was answered. */
export function before({ sent }, request) {
  return sent.filter((other) => other !== request && other.sentAt <= request.response.at);
}

export const overlaps = (other, request) => other.endedAt >= request.sentAt;

export function isSameKey({ credential: one }, { credential: other }) {
  return one.kind === other.kind && one.token === other.token;
}

export function isSameAccount(one, other) {
  const { account } = one.credential;
  return account === undefined ? isSameKey(one, other) : account === other.credential.account;
}

export function hasIdempotency(run, request) {
  return Boolean(request.idempotencyKey) && judgesOf(run.config, request).some(({ idempotency }) => idempotency);
}

export function sharesRecord(one, other) {
  return one.idempotencyKey !== undefined && one.idempotencyKey === other.idempotencyKey && isSameAccount(one, other);
}
