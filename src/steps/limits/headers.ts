import { monthEnd } from "../../storage/limiter/counter.ts";
import type { LimitStatus } from "../../storage/limiter/sliding-log.ts";
import { seconds } from "../../util/time.ts";
import type { GroupDecision } from "./admit.ts";
import type { LimitPolicy } from "./policy.ts";

/** One enforced limit, or the quota, as a request has left it. */
export interface KnownLimit extends LimitStatus {
  name: string;
  limit: number;
  isQuota?: boolean;
}

/** The origin's headers may give no more of its limit than what is left. */
type PartialLimit = Partial<KnownLimit> & { remaining: number };

/** What is left of a limit, in an item of the latest draft's `RateLimit` field. */
const REMAINING = /;\s*r=(\d+)/;

/** The enforced limits whose state is known, in the config's order, and then the quota. */
export function knownLimits(decisions: GroupDecision[]): KnownLimit[] {
  const rates: KnownLimit[] = [];
  const quotas: KnownLimit[] = [];
  for (const { group, rates: statuses, quota } of decisions) {
    for (const [index, { name, limit, position, observe }] of group.limits.entries()) {
      const status = statuses[index];
      if (!status || observe) continue;
      // A limit stands several times for a caller with aliases.
      if (status.remaining < (rates[position]?.remaining ?? Number.POSITIVE_INFINITY))
        rates[position] = { name, limit, remaining: status.remaining, resetMs: status.resetMs };
    }
    if (!quota) continue;
    const { remaining, resetMs } = quota;
    quotas.push({ name: "month", limit: group.quota ?? 0, isQuota: true, remaining, resetMs });
  }
  return [...rates.filter(Boolean), ...quotas];
}

/** The rate with less left, or else with the longer wait. A quota comes last, and never displaces a rate. */
function tighterOf(one: KnownLimit, other: KnownLimit): KnownLimit {
  if (other.isQuota) return one;
  if (other.remaining === one.remaining) return other.resetMs > one.resetMs ? other : one;
  return other.remaining < one.remaining ? other : one;
}

function policyField({ header }: LimitPolicy, limits: KnownLimit[], now: number): string {
  const quota = limits.at(-1);
  if (!quota?.isQuota) return header;
  const days = new Date(monthEnd(now) - 1).getUTCDate();
  const month = `"month";q=${quota.limit};w=${days * 86_400}`;
  return header ? `${header}, ${month}` : month;
}

function statusItem({ name, remaining, resetMs }: KnownLimit): string {
  return `"${name}";r=${remaining};t=${seconds(resetMs)}`;
}

function numberIn(text: string | null | undefined): number | undefined {
  const digits = text?.match(/^\s*(\d+)/)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

function tightestItem(field: string): string | undefined {
  const remainingIn = (item: string): number => Number(item.match(REMAINING)?.[1]);
  const items = field.match(/(?:"[^"]*"|[^,])+/g)?.filter((item) => REMAINING.test(item));
  return items?.sort((a, b) => remainingIn(a) - remainingIn(b))[0];
}

/** The item of `RateLimit-Policy` that has the same name as this item of `RateLimit`. */
function policyItem(headers: Headers, item: string): string | undefined {
  const [name = ""] = item.trim().split(";", 1);
  const policies = headers.get("ratelimit-policy")?.split(",");
  return policies?.find((policy) => policy.trim().startsWith(name));
}

/** The origin's own limit that has least left, from any draft of the IETF fields. `field` is its `RateLimit`. */
function originLimitIn(headers: Headers, field: string): PartialLimit | undefined {
  if (!field && !headers.has("ratelimit-remaining")) return undefined;
  // From the latest draft to the first, a number is `;r=5` in an item, `remaining=5` in the field, or a header.
  const read = (item: string | undefined, letter: string, name: string): number | undefined => {
    const inItem = item?.split(new RegExp(`;\\s*${letter}=`))[1];
    return numberIn(inItem ?? field.split(`${name}=`)[1] ?? headers.get(`ratelimit-${name}`));
  };
  const item = tightestItem(field);
  const remaining = read(item, "r", "remaining");
  if (remaining === undefined) return undefined;
  const policy = item && policyItem(headers, item);
  const reset = read(item, "t", "reset");
  return { remaining, limit: read(policy ?? item, "q", "limit"), resetMs: reset && reset * 1000 };
}

function setLegacyHeaders(headers: Headers, { limit, remaining, resetMs }: PartialLimit, now: number): void {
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
  limits: KnownLimit[],
  originStatus?: number,
): void {
  if (limits.length === 0) return;
  const now = Date.now();
  const ours = limits.reduce(tighterOf);
  const isFresh = originStatus !== undefined;
  const field = isFresh ? (headers.get("ratelimit") ?? "") : "";
  const theirs = isFresh ? originLimitIn(headers, field) : undefined;
  const theirsIsTighter = theirs !== undefined && theirs.remaining <= ours.remaining;

  const policies = policyField(policy, limits, now);
  const statuses = limits.map(statusItem).join(", ");
  if (field && REMAINING.test(field)) {
    headers.append("ratelimit-policy", policies);
    headers.append("ratelimit", statuses);
  } else if (!theirsIsTighter) {
    // An older draft's fields cannot be joined with ours, so the tighter of the two stands.
    headers.set("ratelimit-policy", policies);
    headers.set("ratelimit", statuses);
  }

  const theirLegacy = isFresh ? numberIn(headers.get("x-ratelimit-remaining")) : undefined;
  if (theirLegacy !== undefined && (theirLegacy <= ours.remaining || originStatus === 429)) return;
  if (theirsIsTighter) setLegacyHeaders(headers, theirs, now);
  // With a 429 the origin has refused by a limit that it does not describe, so what is left of ours would mislead.
  else if (originStatus !== 429) setLegacyHeaders(headers, ours, now);
}
