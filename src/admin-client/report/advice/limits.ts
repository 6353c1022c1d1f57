import { groupBy } from "../../../util/group-by.ts";
import type { Draft } from "../draft.ts";
import type { Observation } from "../evidence.ts";
import { isServed } from "../evidence.ts";

const HEADROOM = 1.5;
const NAMED_CALLERS = 5;
const UNITS: [string, number][] = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
  ["ms", 1],
];

interface Excess {
  caller: string;
  served: number;
  denied: number;
  /** The most that it was past the limit in one window. */
  burst: number;
}

function durationText(ms: number): string {
  const [unit, size] = UNITS.find(([, candidate]) => ms % candidate === 0) ?? ["ms", 1];
  return `${ms / size}${unit}`;
}

function excessesIn(observations: Observation[]): Excess[] {
  const excesses = new Map<string, Excess>();
  for (const { callers, verdict } of observations) {
    for (const [caller, { count, burst }] of callers) {
      const excess = excesses.get(caller) ?? { caller, served: 0, denied: 0, burst: 0 };
      if (verdict === "served") excess.served += count;
      if (verdict === "denied" || verdict === "refused") excess.denied += count;
      excess.burst += burst;
      excesses.set(caller, excess);
    }
  }
  return [...excesses.values()].sort((a, b) => b.burst - a.burst);
}

/** Rounded up to two significant digits. */
function roundedUp(value: number): number {
  const step = 10 ** Math.max(0, Math.floor(Math.log10(value)) - 1);
  return Math.ceil(value / step) * step;
}

function adviseOnLimit(observations: Observation[], rule: Observation, draft: Draft): void {
  const {
    limit: name,
    limit_size: size = 0,
    limit_ms: ms = 0,
    limit_by: by,
    limit_slack: slack,
    limit_key: key,
  } = rule;
  const served = observations.filter(isServed);
  // A scanner gets a few successes too, from public paths.
  const real = excessesIn(observations).filter((excess) => excess.served > excess.denied);
  const [heaviest] = real;
  if (!heaviest) {
    draft.rule(
      served,
      "would_break",
      "none suggested: the origin refused most of what these callers sent past the limit",
    );
    return;
  }
  // Callers may share a counter, and the lines do not say which of them did.
  const excess = by === "all" || by === "function" ? real.reduce((sum, { burst }) => sum + burst, 0) : heaviest.burst;
  const [limit, window] = [roundedUp((size + excess) * HEADROOM), durationText(ms)];
  const callers = real
    .slice(0, NAMED_CALLERS)
    .map(({ caller, burst }) => `${caller || "an unnamed caller"} (${size + burst})`);
  const more = real.length > NAMED_CALLERS ? ` and ${real.length - NAMED_CALLERS} more` : "";
  const what = key ?? `the limit "${name}"`;
  const text = `raise ${what} from ${size} to ${limit} in ${window} (the peak of ${size + excess}, and half again), if you mean to allow ${callers.join(", ")}${more}`;
  draft.rule(served, "would_break", text);
  const terms = key === "rateLimit" ? { ...(by !== "key" && { by }), ...(slack && { slack }) } : {};
  if (key === "rateLimit" || key === "authFailureLimit") draft.keys[key] = { limit, window, ...terms };
}

export function adviseOnLimits(observations: Observation[], draft: Draft): void {
  const ruleOf = ({ code, limit, limit_size, limit_ms, limit_by, limit_key, route }: Observation): string =>
    JSON.stringify([code, limit, limit_size, limit_ms, limit_by, limit_key ?? route]);
  // Where the limit was changed during the period, the highest has the last word.
  const bySize = observations.toSorted((a, b) => (a.limit_size ?? 0) - (b.limit_size ?? 0));
  for (const alike of groupBy(bySize, ruleOf).values()) {
    const [first] = alike;
    const served = alike.filter(isServed);
    if (first?.limit_ms) adviseOnLimit(alike, first, draft);
    else if (first?.code === "request_quota_exceeded")
      draft.rule(served, "would_break", "raise the plan's monthlyQuota");
    else draft.rule(served, "would_break", 'set onFailure: "allow" in rateLimit');
  }
}
