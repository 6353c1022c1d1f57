import { isGuardedByGateway, type Route } from "../../config/route.ts";
import { GUARDS } from "../../config/schema.ts";
import type { Match, RouteTable } from "../../config/table.ts";
import { type GatewayError, refusal } from "../../errors/error.ts";
import { type Segment, withoutSuffix } from "../../paths/path.ts";
import { type Params, paramsOf } from "../../paths/pattern.ts";
import type { RouteSelection } from "../../request/context.ts";
import { everyPath, type Readings, routesAbove, routesRefusingMethod, unbatchedPaths } from "./readings.ts";
import {
  asksMore,
  asksMoreOfProcedure,
  guardsMore,
  stricterOf,
  usesMore,
  withCleaningOf,
  withMissingCleaningOf,
} from "./strictness.ts";

function paramsIn({ patterns }: Route, segments: Segment[]): Params {
  const [first, second] = patterns.map((pattern) => paramsOf(pattern, segments));
  return second ? new Map([...second, ...(first ?? [])]) : (first ?? new Map());
}

/**
 * Whether the chosen route was carved out of a catch-all on purpose: it names a folder below the catch-all's own, and
 * both readings are in that folder. `/files/:name` before `/*` does, and `/:page` does not.
 */
function isCarvedOut(chosen: Route, catchAll: Route, plain: Segment[], reading: Segment[]): boolean {
  const from = Math.max(0, ...catchAll.patterns.map(({ parts }) => parts.length));
  const fork = reading.findIndex(({ folded }, index) => folded !== plain[index]?.folded);
  const shared = fork < 0 ? reading.length : fork;
  return chosen.patterns.some(({ parts }) => parts.slice(from, shared).some(({ names }) => names.length === 0));
}

/** Whether another reading of the path leads round `other`. Of a catch-all, only who may call counts. */
function leadsRound(other: Route, chosen: Route, plain: Segment[], reading: Segment[]): boolean {
  if (!other.patterns.every(({ open }) => open)) return asksMore(other, chosen);
  return guardsMore(other, chosen) && !isCarvedOut(chosen, other, plain, reading);
}

function unrouted(route: Route, error: GatewayError): RouteSelection {
  return { route, segments: [], params: new Map(), tenants: [], unrouted: error };
}

function noRoute(table: RouteTable, segments: Segment[]): RouteSelection {
  const methods = table.methodsAt(segments);
  const sibling = methods[0] === undefined ? undefined : table.find(segments, methods[0]);
  if (!sibling) return unrouted(table.fallback, refusal("not_found"));
  return unrouted(sibling.route, refusal("method_not_allowed", { headers: [["allow", methods.join(", ")]] }));
}

interface Reading extends Match {
  segments: Segment[];
  /** With and without its format suffix the path has different routes, and neither is the stricter. */
  ambiguous?: boolean;
}

function namesSuffix({ patterns }: Route, segments: Segment[]): boolean {
  return patterns.some(({ parts }) => parts[segments.length - 1]?.texts.some((text) => text.includes(".")));
}

/** The route of one reading of a path. Rails serves `/payouts.json` as `/payouts`, so it gets the stricter of the two. */
function findReading(table: RouteTable, segments: Segment[], method: string, otherwise?: Match): Reading | undefined {
  const match = table.find(segments, method) ?? otherwise;
  if (!match) return undefined;
  let found: Reading = { route: match.route, rank: match.rank, segments };
  for (const bare of match.route.own ? [] : withoutSuffix(segments)) {
    const other = table.find(bare, method);
    if (!other || other.route.own || other.route === found.route || namesSuffix(found.route, found.segments)) continue;
    const stricter = stricterOf(found.route, other.route);
    if (!stricter) return { ...found, ambiguous: true };
    // Whichever route judges the request, the origin may answer it as one without the suffix.
    if (stricter !== other.route) found.route = withCleaningOf(other.route, found.route);
    else found = { ...other, route: withMissingCleaningOf(found.route, other.route), segments: bare };
  }
  return found;
}

function tenantIn({ tenantParam }: Route, params: Params): string[] {
  return tenantParam ? [params.get(tenantParam) ?? ""] : [];
}

function selectionOf({ route, segments }: Reading): RouteSelection {
  const params = paramsIn(route, segments);
  return { route, segments, params, tenants: tenantIn(route, params) };
}

const UNBATCH = "This request names a procedure that has its own route. Call that procedure alone, at its own path.";

/** Whether the request names a tRPC procedure whose own route asks more than the chosen one. */
function hidesProcedure(table: RouteTable, request: Readings, chosen: Route, otherwise?: Match): boolean {
  const { method, overrides, procedures } = request;
  if (!procedures || chosen.own) return false;
  return [method, ...overrides].some((verb) => {
    const isHidden = (path: Segment[]): boolean => {
      const alone = findReading(table, path, verb, otherwise);
      if (!alone) return chosen.protocol === "trpc";
      return alone.ambiguous === true || asksMoreOfProcedure(alone.route, chosen);
    };
    if (unbatchedPaths(procedures).some(isHidden)) return true;
    return routesAbove(table, procedures, verb, chosen).some((route) => asksMoreOfProcedure(route, chosen));
  });
}

/**
 * Picks the route, and refuses a request that an origin could take for one on a route with other policies.
 * `otherwise` stands in where no route matches.
 */
export function selectRoute(table: RouteTable, request: Readings, otherwise?: Match): RouteSelection {
  const { method, overrides, segments, others: readings } = request;
  const chosen = findReading(table, segments, method, otherwise);
  if (!readings || chosen?.ambiguous) return unrouted(chosen?.route ?? table.fallback, refusal("ambiguous_request"));
  if (!chosen) return noRoute(table, segments);

  const selection = selectionOf(chosen);
  const { route, tenants } = selection;
  for (const verb of [method, ...overrides]) {
    for (const reading of verb === method ? readings : [segments, ...readings]) {
      const other = findReading(table, reading, verb, otherwise);
      const escapes =
        other && (verb === method ? leadsRound(other.route, route, segments, reading) : asksMore(other.route, route));
      // Only an override can leave the path as it stands without a route.
      const outranked = other ? other.rank < chosen.rank : reading === segments;
      if (outranked || other?.ambiguous || escapes) return unrouted(route, refusal("ambiguous_request"));
      if (other?.route.tenantParam) tenants.push(...tenantIn(route, paramsIn(other.route, other.segments)));
    }
  }
  if (hidesProcedure(table, request, route, otherwise))
    return unrouted(route, refusal("ambiguous_request", { message: UNBATCH }));
  // A path's 405 guards it too, and another spelling must not lead round that.
  const isPlain = readings.length === 0 && overrides.length === 0 && !request.procedures?.isBatch;
  if (!isPlain && !otherwise && routesRefusingMethod(table, request).some((other) => guardsMore(other, route)))
    return unrouted(route, refusal("ambiguous_request"));
  return selection;
}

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
  const readings = lenient.unrouted ? everyPath(request) : [];
  const others = readings
    .flatMap((path) => table.find(path, method)?.route ?? [])
    .filter((other) => other !== plain.route);
  const route = others.reduce((own, other) => withCleaningOf(other, own), plain.route);
  return { ...plain, route, unrouted: refused.unrouted, isHarmless };
}
