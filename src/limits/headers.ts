import { monthEnd } from "../storage/counter.ts";
import type { LimitStatus, WindowLimit } from "../storage/sliding-log.ts";
import { seconds } from "../util/time.ts";
import type { LimitDecision } from "./limiter-client.ts";

const WINDOW_NAMES: Record<number, string> = { 1: "second", 60: "minute", 3600: "hour", 86400: "day" };

interface Policy extends LimitStatus {
  name: string;
  limit: number;
  windowSeconds: number;
}

function monthSeconds(now: number): number {
  return new Date(monthEnd(now) - 1).getUTCDate() * 86_400;
}

/** The IETF `RateLimit` fields for the rate limit and the quota, and the older `X-RateLimit-*` for the first of them. */
export function limitHeaders(
  decision: LimitDecision,
  rate: WindowLimit | false,
  quota: number | undefined,
  now: number,
): [string, string][] {
  const policies: Policy[] = [];
  if (rate && decision.rate) {
    const windowSeconds = seconds(rate.window);
    policies.push({
      name: WINDOW_NAMES[windowSeconds] ?? `${windowSeconds}s`,
      limit: rate.limit,
      windowSeconds,
      ...decision.rate,
    });
  }
  if (quota !== undefined && decision.quota)
    policies.push({ name: "month", limit: quota, windowSeconds: monthSeconds(now), ...decision.quota });
  const [first] = policies;
  if (!first) return [];
  return [
    [
      "ratelimit-policy",
      policies.map(({ name, limit, windowSeconds }) => `"${name}";q=${limit};w=${windowSeconds}`).join(", "),
    ],
    [
      "ratelimit",
      policies.map(({ name, remaining, resetMs }) => `"${name}";r=${remaining};t=${seconds(resetMs)}`).join(", "),
    ],
    ["x-ratelimit-limit", String(first.limit)],
    ["x-ratelimit-remaining", String(first.remaining)],
    ["x-ratelimit-reset", String(seconds(now + first.resetMs))],
  ];
}
