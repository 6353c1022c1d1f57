// `concurrency` from both sides: never too many under way, none refused while a slot is free, and none left held.
import { before, describe, isDisturbed, isSameAccount, isSameKey, metOutage } from "./history.js";
import { isPublic, judgesOf, observes, policiesAt, waivesAuth } from "./routes.js";

const FIRST_PLANS = { bob: "free", cy: "pro" };
/** A slot is given back at most this long before its client has the end of the body. */
const EARLY_MS = 100;
/** The release for a client that has left is on its way for at most this long. */
const TRIP_MS = 30;
const EXPIRY_MS = 60_000;

/** The limit that a call to the origin must have been admitted under, where that is certain. */
function certainLimit({ config, changes }, request, { endpoints, method, headers }) {
  const isPlain = request.path === endpoints[0] && !request.override;
  const entries = endpoints.map((path) => policiesAt(config, path, method).entry);
  const own = entries.find(({ concurrency }) => concurrency !== undefined);
  // No spelling leads round a route's own limit, unless routes are only observed.
  if (own) return isPlain || !observes(config, "route") ? { ...own.concurrency, pool: own.path } : {};
  const account = headers.get("x-gateway-account");
  if (!isPlain || changes.some((change) => change.kind === "plan" && change.account === account)) return {};
  return { ...(config.plans[FIRST_PLANS[account]]?.concurrency ?? config.concurrency), pool: "default" };
}

function subjectOf({ config }, by, request, { headers }) {
  const account = headers.get("x-gateway-account");
  const isAnonymous = judgesOf(config, request).every(isPublic);
  const key = isAnonymous
    ? request.address
    : (request.credential.token ?? `${request.credential.kind} ${request.address}`);
  return { key: `${account} ${key}`, account: account ?? key, ip: request.address, all: "" }[by];
}

export function slotsHold(run) {
  if (observes(run.config, "rateLimit")) return [];
  const held = run.sent.flatMap((request) => {
    const [call] = request.calls;
    if (!call || metOutage(run, "LIMITER", request.sentAt, call.at)) return [];
    const { limit, by = "key", pool } = certainLimit(run, request, call);
    if (limit === undefined) return [];
    const name = `${limit} of ${pool} by ${by} for ${subjectOf(run, by, request, call)}`;
    return { request, limit, name, from: call.at, to: request.leftAt ?? request.readAt - EARLY_MS };
  });
  const isBeside = (one, other) => other.name === one.name && other.from <= one.from && one.from < other.to;
  return held
    .filter((one) => held.filter((other) => other !== one && isBeside(one, other)).length >= one.limit)
    .map(({ request, name }) => `${describe(request)} ran past the ${name}`);
}

function mayShareSlots(run, by, request, other) {
  if (by === "all") return true;
  const isSameAddress = request.address === other.address;
  if (by === "ip") return isSameAddress;
  const mayBeAnonymous = judgesOf(run.config, request).some((route) => isPublic(route) || waivesAuth(route));
  if (mayBeAnonymous && isSameAddress) return true;
  return by === "key" ? isSameKey(request, other) : isSameAccount(request, other);
}

/** A request whose client has read all of its answer holds no slot from that moment on. */
function freedAt(run, request) {
  if (isDisturbed(run, request)) return request.endedAt + EXPIRY_MS;
  return request.leftAt === undefined ? request.readAt : request.leftAt + TRIP_MS;
}

export function hasFullSlots(run, request) {
  const { config } = run;
  const defaults = [config, ...Object.values(config.plans)].map(({ concurrency }) => concurrency);
  const rules = judgesOf(config, request).flatMap(({ entry }) => entry.concurrency ?? defaults);
  const others = before(run, request).filter((other) => freedAt(run, other) > request.sentAt);
  return rules
    .filter(Boolean)
    .some(({ limit, by = "key" }) => others.filter((other) => mayShareSlots(run, by, request, other)).length >= limit);
}

export function noSlotOutlivesItsRequest(run) {
  const rows = [...run.limiter.objects.values()].flatMap(({ kv }) => [...kv.rows.keys()]);
  return [
    ...run.sent
      .filter(({ slots, sentAt, endedAt }) => slots?.length > 0 && !metOutage(run, "LIMITER", sentAt, endedAt))
      .map((request) => `${describe(request)} left its slot held`),
    ...rows.filter((key) => key.startsWith("slot:")).map((key) => `${key} has never expired`),
  ];
}
