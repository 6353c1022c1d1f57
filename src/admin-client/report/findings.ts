import { OTHER_CALLERS } from "../../journal/evidence.ts";
import type { JsonObject } from "../../util/json.ts";
import { groupBy } from "../../util/maps.ts";
import { adviseOnAuth } from "./advice/auth.ts";
import { withoutCatchAll } from "./advice/catch-all.ts";
import { adviseOnCors } from "./advice/cors.ts";
import { adviseOnEndpoints } from "./advice/endpoints.ts";
import { adviseOnLimits } from "./advice/limits.ts";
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
  sample_request_id: string;
}

export interface Finding extends Count {
  kind: Advice["kind"];
  /** The changes, or the reasons why there is none. `change` has them in one text. */
  changes: string[];
  change: string;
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
  /** For a config with routes of its own: the entries to merge with those by hand. */
  suggested_routes: JsonObject[];
  notes: string[];
}

function countOf(alike: CountedEvidence[]): Count {
  const callers = new Set(alike.flatMap((one) => [...one.callers.keys()]));
  const isCapped = callers.delete(OTHER_CALLERS);
  callers.delete("");
  const { route = "none", code = "unknown", sample = "" } = alike[0] ?? {};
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

function adviceOn(counted: CountedEvidence, draft: Draft): Advice {
  const { verdict, folded_path, limit_ms, routing } = counted;
  if (verdict === "denied" || verdict === "refused") return { kind: "safe", text: "the origin refused these too" };
  const isOld = folded_path === undefined && limit_ms === undefined && routing === undefined;
  const text = isOld
    ? "an earlier release logged these, without the origin's answer"
    : "the origin failed or was not asked";
  return draft.advice.get(counted) ?? { kind: "no_verdict", text };
}

function findingOf(alike: CountedEvidence[], kind: Advice["kind"], draft: Draft): Finding {
  const texts = distinct(alike.toSorted((a, b) => b.count - a.count).map((one) => adviceOn(one, draft).text));
  const rest = texts.length > MAX_CHANGES ? [`${texts.length - MAX_CHANGES} more of the kind`] : [];
  const changes = [...texts.slice(0, MAX_CHANGES), ...rest];
  const change = `${kind === "would_break" ? "" : "none: "}${changes.join("; ")}`;
  const reshaped = total(alike.filter(({ envelope }) => envelope === false));
  return { ...countOf(alike), kind, changes, change, reshaped };
}

function oldCallersIn(evidence: CountedEvidence[]): OldCaller[] {
  const rows = evidence.flatMap(({ callers, user_agent = "(none)", sample }) =>
    Array.from(callers, ([caller, { count }]) => ({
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
  // Where the config was changed during the period, the safest reading of it holds.
  const routings = distinct(observed.map(({ routing }) => routing));
  const draft = new Draft(["routes", "openapi", "default"].find((routing) => routings.includes(routing)));
  const judged = withoutCatchAll(observed, draft).filter(({ verdict }) => verdict !== "none");
  const of = (...guards: string[]): CountedEvidence[] => judged.filter(({ guard = "" }) => guards.includes(guard));
  adviseOnCors(of("cors"), draft);
  adviseOnAuth(of("auth"), draft);
  adviseOnLimits(of("rateLimit"), draft);
  adviseOnEndpoints(of("route", "size", "timeout", "validate"), draft);
  return draft;
}

/** Weighs what was seen. A change is suggested only for what the origin served. */
export function findingsIn({ evidence }: Seen): Findings {
  const byKind = groupBy(evidence, ({ kind }) => kind);
  const observed = byKind.get("observed") ?? [];
  const draft = draftFor(observed);
  const byCode = (some: CountedEvidence[]): CountedEvidence[][] => [
    ...groupBy(some, ({ route, code }) => `${route}\n${code}`).values(),
  ];
  const byAdvice = groupBy(observed, (one) => adviceOn(one, draft).kind);
  return {
    would_refuse: mostFirst(
      [...byAdvice].flatMap(([kind, some]) => byCode(some).map((alike) => findingOf(alike, kind, draft))),
    ),
    refused_now: mostFirst(byCode(byKind.get("enforced") ?? []).map(countOf)),
    without_envelope: oldCallersIn(byKind.get("old_caller") ?? []),
    suggested: draft.suggested(),
    suggested_routes: draft.mayReplaceRoutes ? [] : draft.routes(),
    notes: [...draft.notes],
  };
}
