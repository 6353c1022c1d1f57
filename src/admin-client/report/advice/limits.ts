import type { JsonObject } from "../../../util/json.ts";
import { getOrCreate, groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, distinct, isServed, isVerified } from "../evidence.ts";
import { sourceOf } from "../source.ts";
import type { MayBePublic } from "./public.ts";

const HEADROOM = 1.5;
const NAMED_CALLERS = 5;
const UNITS = Object.entries({ d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 });

interface Excess {
  caller: string;
  served: number;
  denied: number;
  /** Those of `served` that needed a credential. */
  earned: number;
  /** The most that it was past the limit in one window, by the origin's verdict. */
  bursts: Map<string | undefined, number>;
}

function durationText(ms: number): string {
  const [unit, size] = UNITS.find(([, candidate]) => ms % candidate === 0) ?? ["ms", 1];
  return `${ms / size}${unit}`;
}

function burstOf({ bursts }: Excess): number {
  return [...bursts.values()].reduce((sum, burst) => sum + burst, 0);
}

function isEarned(
  { limit_at, credential_in, terms }: CountedEvidence,
  caller: string,
  mayBePublic: MayBePublic,
): boolean {
  if (isVerified(caller)) return true;
  if (terms?.is_public) return false;
  const hasCredential = credential_in !== undefined || caller.startsWith("token ");
  return hasCredential && limit_at !== undefined && !mayBePublic(limit_at, credential_in);
}

function excessesIn(evidence: CountedEvidence[], mayBePublic: MayBePublic): Excess[] {
  const excesses = new Map<string, Excess>();
  for (const one of evidence) {
    const { verdict } = one;
    for (const [caller, { count, burst }] of one.callers) {
      const excess = getOrCreate(excesses, caller, () => ({
        caller,
        served: 0,
        denied: 0,
        earned: 0,
        bursts: new Map(),
      }));
      if (verdict === "served") excess.served += count;
      if (verdict === "served" && isEarned(one, caller, mayBePublic)) excess.earned += count;
      if (verdict === "denied" || verdict === "refused") excess.denied += count;
      excess.bursts.set(verdict, Math.max(excess.bursts.get(verdict) ?? 0, burst));
    }
  }
  return [...excesses.values()].sort((a, b) => burstOf(b) - burstOf(a));
}

/** Rounded up to two significant digits. */
function roundedUp(value: number): number {
  const step = 10 ** Math.max(0, Math.floor(Math.log10(value)) - 1);
  return Math.ceil(value / step) * step;
}

/** The limit that would have let these callers through, the heaviest of whom is the first. */
function raiseFor(callers: Excess[], rule: CountedEvidence): { value: JsonObject; text: string } {
  const { limit_size: size = 0, limit_ms: ms = 0, limit_by: by, limit_slack: slack, limit_key: key } = rule;
  const bursts = callers.map(burstOf);
  // Callers may share a counter, and the lines do not say which of them did.
  const isShared = by === "all" || by === "function";
  const peak = size + (isShared ? bursts.reduce((sum, burst) => sum + burst, 0) : (bursts[0] ?? 0));
  const limit = roundedUp(peak * HEADROOM);
  const window = durationText(ms);
  const names = callers
    .slice(0, NAMED_CALLERS)
    .map((one) => `${one.caller || "an unnamed caller"} (${size + burstOf(one)})`);
  const more = callers.length > NAMED_CALLERS ? ` and ${callers.length - NAMED_CALLERS} more` : "";
  const what = key ?? `the limit "${rule.limit}"`;
  return {
    value: { limit, window, ...(by !== "key" && { by }), ...(slack && { slack }) },
    text: `raise ${what} from ${size} to ${limit} in ${window} (the peak of ${peak}, and half again), if you mean to allow ${names.join(", ")}${more}`,
  };
}

/** A limit is for every caller, so only those who were mostly served where a credential is needed can raise it. */
function adviseOnLimit(
  evidence: CountedEvidence[],
  rule: CountedEvidence,
  mayBePublic: MayBePublic,
  draft: Draft,
): void {
  const served = evidence.filter(isServed);
  const of = (excesses: Excess[]): CountedEvidence[] => {
    const names = new Set(excesses.map(({ caller }) => caller));
    return served.filter(({ callers }) => [...callers.keys()].some((caller) => names.has(caller)));
  };
  draft.advise(
    served,
    "would_break",
    "none suggested: the origin refused most of what these callers sent past the limit",
  );
  const real = excessesIn(evidence, mayBePublic).filter((excess) => excess.served > excess.denied);
  const isHolder = (excess: Excess): boolean => excess.earned > excess.served - excess.earned + excess.denied;
  const holders = real.filter(isHolder);
  const others = real.filter((excess) => !isHolder(excess));
  if (holders.length > 0) {
    const { value, text } = raiseFor(holders, rule);
    if (rule.limit_key === "rateLimit") draft.proposeKey(of(holders), "rateLimit", value, text);
    else draft.leave(of(holders), text);
  }
  if (others.length === 0) return;
  const theirs = of(others);
  const { value, text } = raiseFor(others, rule);
  const endpoints = distinct(theirs.map(({ limit_at }) => limit_at)).slice(0, NAMED_CALLERS);
  const narrower =
    endpoints.length > 0 ? `give ${endpoints.join(", ")} a route with rateLimit: ${sourceOf(value)}, or ` : "";
  draft.leave(theirs, narrower + text, "nothing shows that these callers hold a key, and the limit is every key's");
}

export function adviseOnLimits(evidence: CountedEvidence[], mayBePublic: MayBePublic, draft: Draft): void {
  const ruleOf = ({ code, limit, limit_size, limit_ms, limit_by, limit_key, route, terms }: CountedEvidence): string =>
    JSON.stringify([code, limit, limit_size, limit_ms, limit_by, limit_key ?? route, terms?.config]);
  // Where the limit was changed during the period, the highest has the last word.
  const bySize = evidence.filter(({ settled }) => !settled).sort((a, b) => (a.limit_size ?? 0) - (b.limit_size ?? 0));
  for (const alike of groupBy(bySize, ruleOf).values()) {
    const [first] = alike;
    const served = alike.filter(isServed);
    if (first.limit_ms) adviseOnLimit(alike, first, mayBePublic, draft);
    else if (first.code === "request_quota_exceeded") draft.leave(served, "raise the plan's monthlyQuota");
    else if (first.code === "concurrency_limit_exceeded")
      draft.leave(
        served,
        `raise concurrency.limit from ${first.limit_size}, if callers may have more under way at once`,
      );
    else draft.leave(served, 'set onFailure: "allow" in rateLimit');
  }
}
