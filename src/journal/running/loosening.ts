import type { Config } from "../../config/compile.ts";
import { isGuardedByGateway, isVerifying, type Route } from "../../config/route.ts";
import type { Guard } from "../../config/schema.ts";
import { SAFE_METHODS } from "../../util/http/methods.ts";
import { isList, isObject } from "../../util/json.ts";
import type { Reach } from "./reach.ts";

// Whether a config can be loosened for one guard, and still admit nothing that it enforces against.

/** The members of a route that each guard's config key sets. */
const MEMBERS: Record<Guard, string[]> = {
  route: [],
  cors: ["cors"],
  auth: ["auth", "anonymous"],
  size: ["maxBody"],
  rateLimit: [],
  validate: [],
  timeout: ["timeoutMs"],
};
const NO_POLICIES = ["name", "patterns", "operation", "observe"];

/** Whether a guard refuses anything on a route. Some of what they do holds while they are observed. */
export function enforces(route: Route, guard: Guard): boolean {
  if (!route.observe.includes(guard)) return true;
  if (!isGuardedByGateway(route)) return false;
  const readsCookie = route.auth.some(({ from }) => from.some(({ kind }) => kind === "cookie"));
  return guard === "auth" || (guard === "cors" && readsCookie);
}

/** Plain data is compared by value, and functions, schemas and bindings by identity. */
function isSame(one: unknown, other: unknown): boolean {
  if (one === other) return true;
  if (isList(one) && isList(other))
    return one.length === other.length && one.every((item, index) => isSame(item, other[index]));
  if (!isObject(one) || !isObject(other) || Object.getPrototypeOf(one) !== Object.prototype) return false;
  return isSame(Object.entries(one), Object.entries(other));
}

export function inheritsAuth({ table }: Config, { auth }: Route): boolean {
  return auth.length > 0 && auth[0] === table.fallback.auth[0];
}

/** Whether an entry that stood before the route's own, with only the guard's key, would lose none of its policies. */
function losesNothing({ table, routing }: Config, route: Route, guard: Guard): boolean {
  const { fallback } = table;
  const isOperation = route.operation !== undefined && route.patterns.length === 1;
  // An entry is merged with an operation, and replaces only another entry.
  if (routing !== "routes" || route === fallback || isOperation) return true;
  // An entry for this very path would be hidden, which is a mistake in a config.
  if (!route.patterns[0]?.open) return false;
  if (route.patterns.length > 1 && !route.operation) return false;
  const inherited = new Map(Object.entries(fallback));
  const kept = Object.entries(route).filter(([name]) => ![...NO_POLICIES, ...MEMBERS[guard]].includes(name));
  return (
    kept.every(([name, value]) => isSame(value, inherited.get(name))) &&
    fallback.observe.every((observed) => route.observe.includes(observed))
  );
}

/** What one of a route's endpoints would lose by being public, beyond its check of credentials. */
export function lostWithAuth({ idempotency, auth, protocol }: Route, method: string): string | undefined {
  if (protocol === "graphql" || protocol === "jsonrpc") return "the guard of every other operation that is sent there";
  if (auth.some(isVerifying)) return "its callers' identity, and with it their plans and limits";
  return idempotency && !SAFE_METHODS.has(method) ? "the protection of Idempotency-Keys" : undefined;
}

/** `idempotency: "optional"` would put the default `ttl` in place of the config's. */
function losesTtl({ idempotency }: Route, guard: Guard): boolean {
  return guard === "validate" && idempotency?.required === true && idempotency.ttlMs !== 86_400_000;
}

/** Whether a new first entry of `routes` may loosen the guard for an endpoint of this route. */
export function mayAddEntry(config: Config, route: Route, guard: Guard, reach: Reach | undefined): boolean {
  if (!reach || route.own || enforces(route, guard) || losesTtl(route, guard)) return false;
  if ([...reach.routes, ...reach.nearby].some((other) => other !== route)) return false;
  const isFirm = (other: Route): boolean =>
    enforces(other, "route") || isGuardedByGateway(other) || !isSame(other.use, route.use);
  if (route === config.table.fallback && (enforces(route, "route") || reach.siblings.some(isFirm))) return false;
  return losesNothing(config, route, guard);
}

/** Whether the top-level `auth` may be replaced for this route's sake. Each route that inherits it would change too. */
export function mayReplaceAuth(config: Config, route: Route): boolean {
  const heirs = config.table.proxied.filter((other) => inheritsAuth(config, other));
  return inheritsAuth(config, route) && !heirs.some((heir) => enforces(heir, "auth"));
}

/** The same for `rateLimit`, if it is one limit that can be written again from its size, window, `by` and `slack`. */
export function mayReplaceLimit({ table }: Config): boolean {
  const [limit, other] = table.fallback.defaultLimits;
  if (!limit || other || limit.name || limit.store !== "durable" || limit.onFailure !== "allow") return false;
  const heirs = table.proxied.filter(({ limits }) => limits.includes("default"));
  return limit.observe === true || !heirs.some((heir) => enforces(heir, "rateLimit"));
}
