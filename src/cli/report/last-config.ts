import { type CountedEvidence, distinct, isVerified, type Seen } from "../../admin-client/report/evidence.ts";
import { type Terms, termsSchema } from "../../journal/evidence.ts";

const ROUTINGS: Record<string, string> = {
  default: "no routes of its own",
  openapi: "the routes of an OpenAPI document",
  routes: "routes of its own",
};
const GUARD_OF_CODE: Record<string, string> = {
  missing_authorization: "auth",
  malformed_authorization: "auth",
  invalid_api_key: "auth",
  invalid_token: "auth",
  browser_calls_forbidden: "cors",
  request_too_large: "size",
  external_timeout: "timeout",
};
const OUTGROWN =
  "The log's last lines are of a config that enforces what an earlier one observed, so there is nothing to paste. Use --url, which weighs the evidence against the config that is running.";

/** An earlier release gives a config no id. */
function configOf({ config, routing }: CountedEvidence): string | undefined {
  return config ?? routing;
}

/** Of an earlier release's lines, only those of a config with one route tell all that a change would reach. */
function termsIn(evidence: CountedEvidence): Terms | undefined {
  const terms = termsSchema.parse(evidence);
  if (terms.config !== undefined) return terms;
  if (terms.routing !== "default") return undefined;
  const { guard, accepts } = evidence;
  // They do not say whether a list of pages has credentials, or whether `auth` is more than a format.
  const isPlain = guard === "cors" ? accepts?.length === 0 : guard !== "auth" || accepts !== undefined;
  return { ...terms, may_add_route: isPlain, may_set_key: isPlain, inherits: true };
}

/** Whether a refusal is one that the config of these observations would not have made. */
function contradicts(refusal: CountedEvidence, observed: CountedEvidence[]): boolean {
  const { route, code = "" } = refusal;
  if (route !== undefined && route !== "/*" && observed[0]?.routing === "default") return true;
  const hasVerifiedCaller = [...refusal.callers.keys()].some(isVerified);
  const isContradicted = (one: CountedEvidence): boolean => {
    // Only a plain format lists what it accepts, and that verifies nobody.
    if (hasVerifiedCaller && one.guard === "auth" && one.accepts) return true;
    // A list of limits may enforce one and observe another.
    if (one.guard === "rateLimit" && one.limit_key === undefined) return false;
    return one.code === code || one.guard === GUARD_OF_CODE[code];
  };
  return observed.some((one) => one.route === route && isContradicted(one));
}

function caveatOn(current: CountedEvidence[], time: number): string {
  const [{ config, routing = "" } = {}] = current;
  const sources = distinct(
    current.flatMap((one) => (one.guard === "auth" && one.inherits !== false ? one.accepts : [])),
  );
  const facts = [
    config && `the id ${config}`,
    ROUTINGS[routing],
    sources.length > 0 && `auth mode "format" from ${sources.join(", ")}`,
  ].filter(Boolean);
  const when = time > 0 ? `at ${new Date(time).toISOString().slice(0, 16)}Z` : "at the end of the log";
  return `This advice is for the config that was running ${when}, which has ${facts.join(", ")}. If you have changed it since, do not paste: take a new log, or use --url.`;
}

/** A log cannot tell what is running, so its advice is for the last config in it. Takes when each evidence was last logged. */
export function forLastConfig(lastTimes: Map<CountedEvidence, number>): Pick<Seen, "evidence" | "caveat"> {
  const timeOf = (one: CountedEvidence): number => lastTimes.get(one) ?? 0;
  const evidence = [...lastTimes.keys()];
  const observed = evidence.filter(({ kind, routing }) => kind === "observed" && routing !== undefined);
  const last = observed.toSorted((a, b) => timeOf(a) - timeOf(b)).at(-1);
  if (!last) return { evidence };
  const current = observed.filter((one) => configOf(one) === configOf(last));
  const later = evidence.filter((one) => one.kind === "enforced" && timeOf(one) > timeOf(last));
  if (later.some((refusal) => contradicts(refusal, current))) return { evidence, caveat: OUTGROWN };
  const isCurrent = new Set(current);
  return {
    evidence: evidence.map((one) => (isCurrent.has(one) ? { ...one, terms: termsIn(one) } : one)),
    caveat: caveatOn(current, timeOf(last)),
  };
}
