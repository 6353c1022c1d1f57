import { OTHER_CALLERS } from "../../journal/evidence.ts";
import type { JsonObject } from "../../util/json.ts";
import { groupBy } from "../../util/maps.ts";
import { adviseOnAuth } from "./advice/auth.ts";
import { setAsideCatchAlls } from "./advice/catch-all.ts";
import { adviseOnCors } from "./advice/cors.ts";
import { adviseOnEndpoints } from "./advice/endpoints.ts";
import { adviseOnLimits } from "./advice/limits.ts";
import { type MayBePublic, publicEndpointsIn } from "./advice/public.ts";
import { offerWiderRoutes } from "./advice/wider.ts";
import { type Advice, Draft } from "./draft.ts";
import { type CountedEvidence, distinct, type Seen, total } from "./evidence.ts";

const MAX_CHANGES = 12;
const MAX_OLD_CALLERS = 1000;

export interface Count {
  route: string;
  code: string;
  requests: number;
  callers: number;
  callers_capped: boolean;
  /** `""` where none of the requests has a record. */
  sample_request_id: string;
}

export interface Finding extends Count {
  kind: Advice["kind"];
  /** The changes, or the reasons why there is none. `change` has them in one text. */
  changes: string[];
  change: string;
  /** The changes that are left to the operator, and are not in the config to paste. */
  choices: string[];
  /** How many of the requests got the origin's own error, and would get the gateway's envelope. */
  reshaped: number;
}

export interface OldCaller {
  account?: string;
  user_agent?: string;
  errors: number;
  sample_request_id: string;
}

export interface Findings {
  would_refuse: Finding[];
  refused_now: Count[];
  without_envelope: OldCaller[];
  suggested: JsonObject;
  /** For a config with routes of its own: the entries to put before those. */
  suggested_routes: JsonObject[];
  notes: string[];
}

function countOf(alike: CountedEvidence[]): Count {
  const callers = new Set(alike.flatMap((one) => [...one.callers.keys()]));
  const isCapped = callers.delete(OTHER_CALLERS);
  callers.delete("");
  const { route = "none", code = "unknown" } = alike[0] ?? {};
  const sample = alike.flatMap((one) => [...one.callers.values()]).find((caller) => caller.sample)?.sample ?? "";
  return {
    route,
    code,
    requests: total(alike),
    callers: callers.size,
    callers_capped: isCapped,
    sample_request_id: sample,
  };
}

function mostFirst<Row extends Count>(rows: Row[]): Row[] {
  return rows.sort((a, b) => b.requests - a.requests);
}

function findingOf(alike: CountedEvidence[], kind: Advice["kind"], draft: Draft): Finding {
  const advice = alike.toSorted((a, b) => b.count - a.count).map((one) => draft.adviceOn(one));
  const choices = distinct(advice.filter(({ isChoice }) => isChoice).map(({ text }) => text));
  const texts = distinct(advice.filter(({ isChoice }) => !isChoice).map(({ text }) => text));
  // The config to paste has the rest of these. A choice stands nowhere else, so none is left out.
  const rest = texts.length > MAX_CHANGES ? [`${texts.length - MAX_CHANGES} more of the kind`] : [];
  const changes = [...texts.slice(0, MAX_CHANGES), ...rest, ...choices];
  const change = `${kind === "would_break" ? "" : "none: "}${changes.join("; ")}`;
  const reshaped = total(alike.filter(({ envelope, settled }) => envelope === false && !settled));
  return { ...countOf(alike), kind, changes, change, choices, reshaped };
}

function oldCallersIn(evidence: CountedEvidence[]): OldCaller[] {
  const rows = evidence.flatMap(({ callers, user_agent = "(none)" }) =>
    Array.from(callers, ([caller, { count, sample }]) => ({
      ...(caller.startsWith("account ")
        ? { account: caller.slice("account ".length) }
        : { user_agent: caller || user_agent }),
      errors: count,
      sample_request_id: sample,
    })),
  );
  return rows.sort((a, b) => b.errors - a.errors).slice(0, MAX_OLD_CALLERS);
}

function draftFor(observed: CountedEvidence[]): Draft {
  const draft = new Draft(observed.find(({ terms }) => terms)?.terms?.routing);
  const catchAlls = setAsideCatchAlls(observed, draft);
  const judged = observed.filter((one) => one.verdict !== "none" && !draft.advice.has(one));
  const mayBePublic = publicEndpointsIn(judged);
  const mayServeAnyone: MayBePublic = (endpoint, source) =>
    mayBePublic(endpoint, source) || catchAlls.some((covers) => covers(endpoint.replace(/^\S+ /, "")));
  const of = (...guards: string[]): CountedEvidence[] => judged.filter(({ guard = "" }) => guards.includes(guard));
  adviseOnCors(of("cors"), draft);
  adviseOnAuth(of("auth"), mayBePublic, draft);
  adviseOnLimits(of("rateLimit"), mayServeAnyone, draft);
  adviseOnEndpoints(of("route", "size", "timeout", "validate"), draft);
  offerWiderRoutes(of("auth"), draft);
  return draft;
}

/** Weighs what was seen. A change is suggested only for what the origin served. */
export function findingsIn({ evidence, caveat }: Seen): Findings {
  const byKind = groupBy(evidence, ({ kind }) => kind);
  const observed = byKind.get("observed") ?? [];
  const draft = draftFor(observed);
  const byCode = (some: CountedEvidence[]): CountedEvidence[][] => [
    ...groupBy(some, ({ route, code }) => `${route}\n${code}`).values(),
  ];
  const byAdvice = groupBy(observed, (one) => draft.adviceOn(one).kind);
  return {
    would_refuse: mostFirst(
      [...byAdvice].flatMap(([kind, some]) => byCode(some).map((alike) => findingOf(alike, kind, draft))),
    ),
    refused_now: mostFirst(byCode(byKind.get("enforced") ?? []).map(countOf)),
    without_envelope: oldCallersIn(byKind.get("old_caller") ?? []),
    suggested: draft.suggested(),
    suggested_routes: draft.suggestedRoutes(),
    notes: distinct([caveat, ...draft.notes]),
  };
}
