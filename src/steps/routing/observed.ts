import { isGuardedByGateway, type Route } from "../../config/route.ts";
import { GUARDS } from "../../config/schema.ts";
import type { Match, RouteTable } from "../../config/table.ts";
import type { RouteSelection } from "../../request/context.ts";
import { routesAbove } from "./procedures.ts";
import { everyPath, type Readings, routesRefusingMethod } from "./readings.ts";
import { findReading, selectionOf, selectRoute } from "./select.ts";
import { guardsMore, usesMore, withCleaningOf } from "./strictness.ts";

/** Whether a route refuses nobody whom `taken` lets in, so that there is nothing to get past. */
function isOpen(route: Route, taken: Route): boolean {
  return (
    GUARDS.every((guard) => route.observe.includes(guard)) && !isGuardedByGateway(route) && !usesMore(route, taken)
  );
}

/** Whether every route that an origin could take the request for is open. */
function escapesNothing(table: RouteTable, request: Readings, otherwise: Match, taken: Route): boolean {
  // A path that climbs out of its folder could lead anywhere, even out of the origin's base path.
  if (!request.others)
    return [table.fallback, ...table.proxied].every(
      (route) => isOpen(route, taken) && !route.origin.basePath && !route.origin.fallback?.basePath,
    );
  const methods = [request.method, ...request.overrides];
  const { procedures } = request;
  return methods.every((method) => {
    const routes = everyPath(request).map((path) => (table.find(path, method) ?? otherwise).route);
    if (procedures) routes.push(...routesAbove(table, procedures, method, taken));
    return routes.every((route) => isOpen(route, taken));
  });
}

/** Whether some reading gets a 405 that is enforced, or from a route that the gateway alone guards more than `taken`. */
function meetsFirm405(table: RouteTable, request: Readings, taken: Route): boolean {
  const isGuardedMore = (route: Route): boolean =>
    usesMore(route, taken) ||
    (isGuardedByGateway(route) && (guardsMore(route, table.fallback) || guardsMore(route, taken)));
  return routesRefusingMethod(table, request).some((route) => !route.observe.includes("route") || isGuardedMore(route));
}

/** Finds where a request that routing has refused may go all the same, if routing is only observed. */
export function selectObserved(table: RouteTable, request: Readings, refused: RouteSelection): RouteSelection {
  const { segments, method } = request;
  const taken = table.find(segments, method)?.route ?? table.fallback;
  if (!taken.observe.includes("route") || meetsFirm405(table, request, taken)) return refused;
  const otherwise = { route: table.fallback, rank: Number.POSITIVE_INFINITY };
  const lenient = selectRoute(table, request, otherwise);
  const plain = lenient.unrouted
    ? selectionOf(findReading(table, segments, method, otherwise) ?? { ...otherwise, segments })
    : lenient;
  const isHarmless = !lenient.unrouted || escapesNothing(table, request, otherwise, plain.route);
  if (!isHarmless) return lenient;
  // The origin may answer it as any of its readings.
  const others = everyPath(request).flatMap((path) => table.find(path, method)?.route ?? []);
  const route = lenient.unrouted ? others.reduce((own, other) => withCleaningOf(other, own), plain.route) : plain.route;
  return { ...plain, route, unrouted: refused.unrouted, isHarmless };
}
