import { spellingOf } from "../../config/auth-schema.ts";
import type { Config } from "../../config/compile.ts";
import type { Route } from "../../config/route.ts";
import type { Guard } from "../../config/schema.ts";
import { fingerprint } from "../../util/fingerprint.ts";
import { getOrCreate } from "../../util/maps.ts";
import type { Terms } from "../evidence.ts";
import { inheritsAuth, lostWithAuth, mayAddEntry, mayReplaceAuth, mayReplaceLimit } from "./loosening.ts";
import { reachOf } from "./reach.ts";

const ids = new WeakMap<Config, string>();

/** What a route admits. Nothing that may hold a secret is in it, so that none can be guessed from a config's id. */
function outlineOf(route: Route): unknown[] {
  const auth = route.auth.map((method) => [
    method.mode,
    method.from,
    method.challenge,
    "prefix" in method && method.prefix,
    "length" in method && method.length,
    "pattern" in method,
    "forward" in method && method.forward,
  ]);
  const access = [auth, route.anonymous, route.scopeSets, route.tenantParam, route.cors, route.cost, route.use.length];
  const checks = [Boolean(route.validate), Boolean(route.operation), route.idempotency];
  const limits = [route.limits, route.defaultLimits, route.maxBody, route.timeoutMs];
  // Only where it is set, so that a config without it has the id that is in its stored evidence.
  const slots = route.concurrency.rule ? [route.concurrency] : [];
  return [route.name, route.observe, route.origin.root, access, checks, limits, ...slots];
}

/** Tells one config's evidence from another's. */
export function idOf(config: Config): string {
  const { routing, table, authFailureLimit } = config;
  return getOrCreate(ids, config, () => {
    const routes = [table.fallback, ...table.routes].map(outlineOf);
    return fingerprint(JSON.stringify([routing, authFailureLimit, routes]));
  });
}

/** What one origin served says nothing of another. A new port or scheme is taken for the same one. */
export function originIdOf({ origin }: Route): string {
  return fingerprint(origin.host.replace(/:\d+$/, "") + origin.basePath);
}

function authTerms(config: Config, route: Route): Terms {
  const [method, other] = route.auth;
  // Only such a method can be written again from its terms.
  const isPlain = method?.mode === "format" && !(method.prefix || method.length || method.pattern || other);
  return {
    accepts: isPlain ? method.from.map(spellingOf) : undefined,
    own_challenge: method?.challenge,
    inherits: inheritsAuth(config, route),
    may_set_key: isPlain && mayReplaceAuth(config, route),
  };
}

function corsTerms({ cors }: Route): Terms {
  if (typeof cors !== "object") return { accepts: [] };
  return { accepts: cors.origins, own_credentials: cors.credentials, own_expose: cors.expose };
}

/** What `report` must know of a config to advise on one guard at one endpoint. It leaves the Worker, and has no secret. */
export function termsOf(config: Config, route: Route, guard: Guard, method: string, path: string): Terms {
  const general = { config: idOf(config), routing: config.routing, origin_id: originIdOf(route) };
  if (guard === "rateLimit") {
    const isPublic = route.auth.length === 0 && config.table.fallback.auth.length > 0;
    return { ...general, may_set_key: mayReplaceLimit(config), is_public: isPublic || undefined };
  }
  const loses = guard === "auth" ? lostWithAuth(route, method) : undefined;
  return {
    ...general,
    loses,
    may_add_route: !loses && mayAddEntry(config, route, guard, reachOf(config.table, method, path)),
    ...(guard === "auth" && authTerms(config, route)),
    ...(guard === "cors" && corsTerms(route)),
  };
}
