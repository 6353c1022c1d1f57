import type { Route } from "../config/route.ts";
import { isGuardedByGateway } from "../config/route.ts";
import { GUARDS } from "../config/schema.ts";
import type { Match, RouteTable } from "../config/table.ts";
import { alternativePaths, foldPath, withoutSuffix } from "../paths/path.ts";
import type { RouteSelection } from "../request/context.ts";
import { findReading, selectionOf, selectRoute } from "./select.ts";
import { guardsMore } from "./strictness.ts";

/** Whether a route refuses nobody, so that there is nothing to get past. */
function isOpen(route: Route): boolean {
  return GUARDS.every((guard) => route.observe.includes(guard)) && !isGuardedByGateway(route);
}

/** Whether every route that an origin could take the request for is open. */
function escapesNothing(table: RouteTable, path: string, methods: string[], otherwise: Match): boolean {
  const readings = alternativePaths(path);
  // A path that climbs out of its folder could lead anywhere, even out of the origin's base path.
  if (!readings)
    return [table.fallback, ...table.proxied].every(
      (route) => isOpen(route) && !route.origin.basePath && !route.origin.fallback?.basePath,
    );
  return [foldPath(path), ...readings]
    .flatMap((segments) => [segments, ...withoutSuffix(segments)])
    .every((segments) => methods.every((method) => isOpen((table.find(segments, method) ?? otherwise).route)));
}

/** Whether another method of this path is enforced, or is guarded by the gateway alone beyond the top-level policies. */
function hasGuardedSibling(table: RouteTable, path: string, own: string): boolean {
  const segments = foldPath(path);
  const siblings = [segments, ...withoutSuffix(segments)].flatMap((reading) =>
    (table.find(reading, own) ? [] : table.methodsAt(reading)).flatMap(
      (method) => table.find(reading, method)?.route ?? [],
    ),
  );
  return siblings.some(
    (route) => !route.observe.includes("route") || (isGuardedByGateway(route) && guardsMore(route, table.fallback)),
  );
}

/** Finds where a request that routing has refused may go all the same, if routing is only observed. */
export function selectObserved(
  table: RouteTable,
  path: string,
  method: string,
  overrides: string[],
  refused: RouteSelection,
): RouteSelection {
  const segments = foldPath(path);
  const matched = table.find(segments, method)?.route;
  if (!(matched ?? table.fallback).observe.includes("route")) return refused;
  if (!matched && hasGuardedSibling(table, path, method)) return refused;
  const otherwise = { route: table.fallback, rank: Number.POSITIVE_INFINITY };
  const lenient = selectRoute(table, path, method, overrides, otherwise);
  const isHarmless = !lenient.unrouted || escapesNothing(table, path, [method, ...overrides], otherwise);
  if (!isHarmless) return lenient;
  const plain = lenient.unrouted
    ? selectionOf(findReading(table, segments, method, otherwise) ?? { ...otherwise, segments })
    : lenient;
  return { ...plain, unrouted: refused.unrouted, isHarmless };
}
