import { getOrCreate, groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, isServed } from "../evidence.ts";

const HEADROOM = 1.5;
const NAMED_CALLERS = 5;
const UNITS = Object.entries({ d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 });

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

function excessesIn(evidence: CountedEvidence[]): Excess[] {
  const excesses = new Map<string, Excess>();
  for (const { callers, verdict } of evidence) {
    for (const [caller, { count, burst }] of callers) {
      const excess = getOrCreate(excesses, caller, () => ({ caller, served: 0, denied: 0, burst: 0 }));
      if (verdict === "served") excess.served += count;
      if (verdict === "denied" || verdict === "refused") excess.denied += count;
      excess.burst += burst;
    }
  }
  return [...excesses.values()].sort((a, b) => b.burst - a.burst);
}

/** Rounded up to two significant digits. */
function roundedUp(value: number): number {
  const step = 10 ** Math.max(0, Math.floor(Math.log10(value)) - 1);
  return Math.ceil(value / step) * step;
}

function adviseOnLimit(evidence: CountedEvidence[], rule: CountedEvidence, draft: Draft): void {
  const { limit_size: size = 0, limit_ms: ms = 0, limit_by: by, limit_slack: slack, limit_key: key } = rule;
  const served = evidence.filter(isServed);
  // A scanner gets a few successes too, from public paths.
  const real = excessesIn(evidence).filter((excess) => excess.served > excess.denied);
  const [heaviest] = real;
  if (!heaviest) {
    const text = "none suggested: the origin refused most of what these callers sent past the limit";
    draft.advise(served, "would_break", text);
    return;
  }
  // Callers may share a counter, and the lines do not say which of them did.
  const excess = by === "all" || by === "function" ? real.reduce((sum, { burst }) => sum + burst, 0) : heaviest.burst;
  const limit = roundedUp((size + excess) * HEADROOM);
  const window = durationText(ms);
  const callers = real
    .slice(0, NAMED_CALLERS)
    .map(({ caller, burst }) => `${caller || "an unnamed caller"} (${size + burst})`);
  const more = real.length > NAMED_CALLERS ? ` and ${real.length - NAMED_CALLERS} more` : "";
  const what = key ?? `the limit "${rule.limit}"`;
  const text = `raise ${what} from ${size} to ${limit} in ${window} (the peak of ${size + excess}, and half again), if you mean to allow ${callers.join(", ")}${more}`;
  draft.advise(served, "would_break", text);
  const terms = key === "rateLimit" ? { ...(by !== "key" && { by }), ...(slack && { slack }) } : {};
  if (key === "rateLimit" || key === "authFailureLimit") draft.keys[key] = { limit, window, ...terms };
}

export function adviseOnLimits(evidence: CountedEvidence[], draft: Draft): void {
  const ruleOf = ({ code, limit, limit_size, limit_ms, limit_by, limit_key, route }: CountedEvidence): string =>
    JSON.stringify([code, limit, limit_size, limit_ms, limit_by, limit_key ?? route]);
  // Where the limit was changed during the period, the highest has the last word.
  const bySize = evidence.toSorted((a, b) => (a.limit_size ?? 0) - (b.limit_size ?? 0));
  for (const alike of groupBy(bySize, ruleOf).values()) {
    const [first] = alike;
    const served = alike.filter(isServed);
    if (first.limit_ms) adviseOnLimit(alike, first, draft);
    else if (first.code === "request_quota_exceeded")
      draft.advise(served, "would_break", "raise the plan's monthlyQuota");
    else draft.advise(served, "would_break", 'set onFailure: "allow" in rateLimit');
  }
}
