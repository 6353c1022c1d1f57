import { monthEnd } from "../../storage/limiter/counter.ts";
import type { LimitStatus } from "../../storage/limiter/sliding-log.ts";
import { seconds } from "../../util/time.ts";
import type { GroupDecision } from "./admit.ts";
import type { LimitPolicy } from "./policy.ts";

/** One enforced limit, or the quota, as a request has left it. */
export interface ReportedLimit extends LimitStatus {
  name: string;
  limit: number;
  isQuota?: boolean;
}

/** The enforced limits whose state is known, in the config's order, and then the quota. */
export function reportedLimits(decisions: GroupDecision[]): ReportedLimit[] {
  const rates: ReportedLimit[] = [];
  const quotas: ReportedLimit[] = [];
  for (const { group, rates: statuses, quota } of decisions) {
    for (const [index, { name, limit, position, observe }] of group.limits.entries()) {
      const status = statuses[index];
      if (!status || observe) continue;
      // A limit stands several times for a caller with aliases.
      if (status.remaining < (rates[position]?.remaining ?? Number.POSITIVE_INFINITY))
        rates[position] = { name, limit, remaining: status.remaining, resetMs: status.resetMs };
    }
    if (quota)
      quotas.push({
        name: "month",
        limit: group.quota ?? 0,
        isQuota: true,
        remaining: quota.remaining,
        resetMs: quota.resetMs,
      });
  }
  return [...rates.filter(Boolean), ...quotas];
}

function numberIn(text: string | null | undefined): number | undefined {
  const digits = text?.match(/^\s*(\d+)/)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The origin's own limit that has least left, from any draft of the IETF fields. */
function originsLimit(headers: Headers, field: string | null): Partial<ReportedLimit> | undefined {
  const [least] = (field?.match(/(?:"[^"]*"|[^,])+/g) ?? [])
    .filter((item) => /;\s*r=\d/.test(item))
    .sort((a, b) => Number(a.match(/;\s*r=(\d+)/)?.[1]) - Number(b.match(/;\s*r=(\d+)/)?.[1]));
  const policy =
    least &&
    headers
      .get("ratelimit-policy")
      ?.split(",")
      .find((item) => item.trim().startsWith(least.trim().split(";", 1).join("")));
  const read = (name: string, short: string, item = least): number | undefined =>
    numberIn(
      item?.split(new RegExp(`;\\s*${short}=`))[1] ?? field?.split(`${name}=`)[1] ?? headers.get(`ratelimit-${name}`),
    );
  const [remaining, reset] = [read("remaining", "r"), read("reset", "t")];
  return remaining === undefined
    ? undefined
    : { remaining, limit: read("limit", "q", policy), resetMs: reset === undefined ? undefined : reset * 1000 };
}

function setLegacyHeaders(headers: Headers, { limit, remaining, resetMs }: Partial<ReportedLimit>, now: number): void {
  if (limit !== undefined) headers.set("x-ratelimit-limit", String(limit));
  headers.set("x-ratelimit-remaining", String(remaining));
  if (resetMs !== undefined) headers.set("x-ratelimit-reset", String(seconds(now + resetMs)));
}

/**
 * Sets the IETF `RateLimit` fields for every limit, and the older `X-RateLimit-*` for the one with least left. Where
 * `originStatus` is given, the headers are the origin's own and fresh, and its limit counts among the others.
 */
export function setLimitHeaders(
  headers: Headers,
  policy: LimitPolicy,
  limits: ReportedLimit[],
  originStatus?: number,
): void {
  const [first] = limits;
  if (!first) return;
  const now = Date.now();
  // The older three have always meant a rate, and describe the quota only where there is none.
  const least = limits.reduce((one, other) =>
    !other.isQuota &&
    (other.remaining < one.remaining || (other.remaining === one.remaining && other.resetMs > one.resetMs))
      ? other
      : one,
  );
  const month = limits.at(-1)?.isQuota
    ? `"month";q=${limits.at(-1)?.limit};w=${new Date(monthEnd(now) - 1).getUTCDate() * 86_400}`
    : "";
  const policies = policy.header && month ? `${policy.header}, ${month}` : policy.header || month;
  const statuses = limits
    .map(({ name, remaining, resetMs }) => `"${name}";r=${remaining};t=${seconds(resetMs)}`)
    .join(", ");

  const isFresh = originStatus !== undefined;
  const field = isFresh ? headers.get("ratelimit") : null;
  const legacy = isFresh ? numberIn(headers.get("x-ratelimit-remaining")) : undefined;
  const theirs =
    isFresh && (field !== null || headers.has("ratelimit-remaining")) ? originsLimit(headers, field) : undefined;
  const theirsIsLeast = theirs?.remaining !== undefined && theirs.remaining <= least.remaining;
  if (field !== null && /;\s*r=\d/.test(field)) {
    headers.append("ratelimit-policy", policies);
    headers.append("ratelimit", statuses);
  } else if (!theirsIsLeast) {
    // An older draft's fields cannot be joined with ours, so the tighter of the two stands.
    headers.set("ratelimit-policy", policies);
    headers.set("ratelimit", statuses);
  }
  if (legacy !== undefined && (legacy <= least.remaining || originStatus === 429)) return;
  if (theirs && theirsIsLeast) setLegacyHeaders(headers, theirs, now);
  // The origin has refused by a limit that it does not describe, so what is left of ours would mislead.
  else if (originStatus !== 429) setLegacyHeaders(headers, least, now);
}
