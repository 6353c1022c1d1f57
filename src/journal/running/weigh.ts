import { spellingOf } from "../../config/auth-schema.ts";
import type { Config } from "../../config/compile.ts";
import { kindOfLimit } from "../../config/limit-schema.ts";
import { type Route, usualLimits } from "../../config/route.ts";
import { GUARDS, type Guard } from "../../config/schema.ts";
import { namesPage } from "../../util/http/browsers.ts";
import { type Evidence, missingSource, type Running } from "../evidence.ts";
import { enforces } from "./loosening.ts";
import { reachOf } from "./reach.ts";
import { idOf, originIdOf, termsOf } from "./terms.ts";

/** The route that the evidence's requests would take now. A limit's evidence has only the name of one. */
function routeOf({ table }: Config, { method = "", folded_path = "", route: name }: Evidence): Route {
  const reached = reachOf(table, method, folded_path)?.routes;
  return (reached ?? table.proxied).find((route) => route.name === name) ?? reached?.[0] ?? table.fallback;
}

function admitsCaller({ auth, anonymous }: Route, evidence: Evidence): boolean {
  return auth.length === 0 || (anonymous && evidence.credential_in === undefined);
}

function admitsPage({ cors }: Route, { page = "" }: Evidence): boolean {
  if (typeof cors !== "object") return cors === "pass";
  return cors.origins.includes("*") || namesPage(cors.origins, page);
}

function checksNothing({ idempotency, validate, operation }: Route, { code }: Evidence): boolean {
  if (code === "idempotency_key_required") return !idempotency?.required;
  return !validate && !operation && (code !== "bad_request" || !idempotency);
}

function admits(route: Route, guard: Guard, evidence: Evidence, peak: number): boolean {
  if (guard === "route") return route.patterns.length > 0 && evidence.code !== "ambiguous_request";
  if (guard === "cors") return admitsPage(route, evidence);
  if (guard === "auth") return admitsCaller(route, evidence);
  if (guard === "size") return peak > 0 && peak <= route.maxBody;
  if (guard === "timeout") return peak > 0 && peak <= route.timeoutMs;
  return guard === "validate" && checksNothing(route, evidence);
}

function readsSource({ auth }: Route, evidence: Evidence): boolean {
  // Of a method with a shape, the evidence does not say whether the source or the shape was at fault.
  if (evidence.code === "malformed_authorization" && !evidence.accepts) return false;
  const missing = missingSource(evidence)?.toLowerCase();
  return auth.some(({ from }) => from.some((source) => spellingOf(source).toLowerCase() === missing));
}

/** A limit that has only been lowered is passed by the same callers still. */
function hasOtherLimit({ table, authFailureLimit }: Config, evidence: Evidence): boolean {
  const { limit_key, limit_size, limit_ms, limit_by } = evidence;
  if (limit_key === "authFailureLimit")
    return !authFailureLimit || authFailureLimit.limit !== limit_size || authFailureLimit.window !== limit_ms;
  if (limit_key !== "rateLimit") return false;
  const [limit] = table.fallback.defaultLimits;
  return !limit || limit.limit > (limit_size ?? 0) || limit.window !== limit_ms || kindOfLimit(limit) !== limit_by;
}

function settledBy(config: Config, route: Route, guard: Guard, evidence: Evidence, peak: number): Running["settled"] {
  // This very config objected.
  if (evidence.config === idOf(config)) return undefined;
  const isUnrouted = route === config.table.fallback && evidence.folded_path !== undefined;
  if (isUnrouted && enforces(route, "route")) return "enforced";
  if (admits(route, guard, evidence, peak)) return "admitted";
  if ((evidence.origin_id ?? originIdOf(route)) !== originIdOf(route)) return "moved";
  if (guard === "auth" && readsSource(route, evidence)) return "changed";
  if (guard === "rateLimit" && hasOtherLimit(config, evidence)) return "changed";
  const isRate = guard === "rateLimit" && evidence.code !== "concurrency_limit_exceeded";
  if (isRate && usualLimits(route).some(({ observe }) => observe)) return undefined;
  return enforces(route, guard) ? "enforced" : undefined;
}

/** What the running config makes of stored evidence, which may be of an earlier one. `peak` is its size or its wait. */
export function weigh(config: Config, evidence: Evidence, peak: number): Running | undefined {
  const guard = GUARDS.find((name) => name === evidence.guard);
  if (!guard) return undefined;
  const route = routeOf(config, evidence);
  const terms = termsOf(config, route, guard, evidence.method ?? "", evidence.folded_path ?? "");
  return { ...terms, settled: settledBy(config, route, guard, evidence, peak) };
}
