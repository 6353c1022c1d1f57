// Rate limits from both sides: none admits too many, and none refuses before it is full.
import { fullestWindow } from "../support/doubles.js";
import { QUOTA } from "./config.js";
import { before, isDisturbed, isSameAccount, isSameKey, LEASE_MS, metOutage, overlaps } from "./history.js";
import { isPublic, judgesOf, waivesAuth } from "./routes.js";

/** The KV store may count a request for this share of the window too long. */
const KV_SLOT = 1 / 24;

const windowOf = ({ window }) => Number.parseInt(window, 10) * 1000;

/** The limits that a response lists, each with the name that it has there. */
function limitsIn(run, { headers }) {
  const listed = [...(headers.get("ratelimit-policy") ?? "").matchAll(/"([^"]+)";q=(\d+)/g)];
  return listed.flatMap(([, name, size]) =>
    run.limits.filter(({ limit }) => limit === Number(size)).map((limit) => ({ ...limit, name })),
  );
}

function subjectOf(run, { by }, request) {
  const { calls, credential, address, team } = request;
  if (typeof by === "function") return team;
  const account = calls[0].headers.get("x-gateway-account");
  const isAnonymous = judgesOf(run.config, request).every(isPublic);
  const key = isAnonymous ? address : (credential.token ?? `${credential.kind} ${address}`);
  return { key: `${account} ${key}`, account: account ?? key, ip: address, all: "" }[by];
}

export function limitsHold(run) {
  const admissions = run.sent.flatMap((request) => {
    const { response, calls, sentAt } = request;
    if (!response || calls.length === 0 || metOutage(run, "LIMITER", sentAt, calls[0].at)) return [];
    return limitsIn(run, response)
      .filter(({ store }) => store !== "kv")
      .map((limit) => ({
        limit,
        name: `${limit.limit} for ${subjectOf(run, limit, request)}`,
        from: sentAt,
        to: calls[0].at,
      }));
  });
  return Object.entries(Object.groupBy(admissions, ({ name }) => name))
    .filter(([, all]) => fullestWindow(all, windowOf(all[0].limit)) > all[0].limit.limit)
    .map(([name]) => `the limit of ${name} was exceeded`);
}

function maySpendTogether(run, { by }, request, other) {
  if (by === "all") return true;
  if (typeof by === "function") return request.team === other.team;
  const isSameAddress = request.address === other.address;
  if (by === "ip") return isSameAddress;
  const mayBeAnonymous = judgesOf(run.config, request).some((route) => isPublic(route) || waivesAuth(route));
  if (mayBeAnonymous && isSameAddress) return true;
  return by === "key" ? isSameKey(request, other) : isSameAccount(request, other);
}

/** A refused request uses up nothing, but may hold a place for the moment that it is under way. */
function mayCount(run, request, other) {
  const wasRefused = other.response?.status === 429;
  return !wasRefused || overlaps(other, request) || isDisturbed(run, other);
}

/** A lease counts until it ends, even one that was taken under the plan before. */
function mayBeLeased(run, limit, request) {
  const earlier = before(run, request).filter(
    (other) => other.response && maySpendTogether(run, limit, request, other),
  );
  const ofOtherPlans = earlier.flatMap(({ response }) => limitsIn(run, response)).filter(({ by }) => by === limit.by);
  return Math.max(...[limit, ...ofOtherPlans].map((one) => one.limit * (one.slack ?? 0)));
}

function mayBeFull(run, limit, request) {
  const leasedMs = limit.slack ? LEASE_MS : 0;
  const since = request.sentAt - windowOf(limit) * (limit.store === "kv" ? 1 + KV_SLOT : 1) - leasedMs;
  const counted = before(run, request)
    .filter((other) => maySpendTogether(run, limit, request, other) && mayCount(run, request, other))
    .filter((other) => (other.calls[0]?.at ?? other.endedAt) >= since || isDisturbed(run, other));
  // A call whose reply is lost is made again, and may count again.
  const doubled = [request, ...counted].filter((other) => isDisturbed(run, other));
  return counted.length + doubled.length + mayBeLeased(run, limit, request) >= limit.limit;
}

/** Whether a limit that the response shows as spent can have been spent by its own subject. */
export function hasFullLimit(run, request) {
  const standing = request.response.headers.get("ratelimit") ?? "";
  return limitsIn(run, request.response)
    .filter(({ name }) => standing.includes(`"${name}";r=0;`))
    .some((limit) => mayBeFull(run, limit, request));
}

export function hasSpentQuota(run, request) {
  const counted = before(run, request).filter(
    (other) => isSameAccount(request, other) && mayCount(run, request, other),
  );
  return run.config.plans.free.monthlyQuota !== undefined && counted.length >= QUOTA;
}
