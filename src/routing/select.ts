import type { Route } from "../config/route.ts";
import type { Match, RouteTable } from "../config/table.ts";
import { type GatewayError, refusal } from "../errors/error.ts";
import { type Segment, withoutSuffix } from "../paths/path.ts";
import { type Params, paramsOf } from "../paths/pattern.ts";
import type { RouteSelection } from "../request/context.ts";
import { type Readings, routesRefusingMethod } from "./readings.ts";
import { guardsMore, stricterOf } from "./strictness.ts";

function paramsIn({ patterns }: Route, segments: Segment[]): Params {
  const [first, second] = patterns.map((pattern) => paramsOf(pattern, segments));
  return second ? new Map([...second, ...(first ?? [])]) : (first ?? new Map());
}

/** Whether a route is a catch-all above both readings. If so, the chosen route was put before it on purpose. */
function catchesBoth({ patterns }: Route, one: Segment[], other: Segment[]): boolean {
  return patterns.every(
    ({ open, parts }) => open && parts.every((_, index) => one[index]?.folded === other[index]?.folded),
  );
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

export interface Reading extends Match {
  segments: Segment[];
  /** With and without its format suffix the path has different routes, and neither is the stricter. */
  ambiguous?: boolean;
}

function namesSuffix({ patterns }: Route, segments: Segment[]): boolean {
  return patterns.some(({ parts }) => parts[segments.length - 1]?.texts.some((text) => text.includes(".")));
}

/** The route of one reading of a path. Rails serves `/payouts.json` as `/payouts`, so it gets the stricter of the two. */
export function findReading(
  table: RouteTable,
  segments: Segment[],
  method: string,
  otherwise?: Match,
): Reading | undefined {
  const match = table.find(segments, method) ?? otherwise;
  if (!match) return undefined;
  let found: Reading = { route: match.route, rank: match.rank, segments };
  for (const bare of match.route.own ? [] : withoutSuffix(segments)) {
    const other = table.find(bare, method);
    if (!other || other.route.own || other.route === found.route || namesSuffix(found.route, found.segments)) continue;
    const stricter = stricterOf(found.route, other.route);
    if (!stricter) return { ...found, ambiguous: true };
    if (stricter === other.route) found = { ...other, segments: bare };
  }
  return found;
}

function tenantIn({ tenantParam }: Route, params: Params): string[] {
  return tenantParam ? [params.get(tenantParam) ?? ""] : [];
}

export function selectionOf({ route, segments }: Reading): RouteSelection {
  const params = paramsIn(route, segments);
  return { route, segments, params, tenants: tenantIn(route, params) };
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
      const excused = !other || (verb === method && catchesBoth(other.route, reading, segments));
      // Only an override can leave the path as it stands without a route.
      const outranked = other ? other.rank < chosen.rank : reading === segments;
      if (outranked || other?.ambiguous || (!excused && guardsMore(other.route, route)))
        return unrouted(route, refusal("ambiguous_request"));
      if (other?.route.tenantParam) tenants.push(...tenantIn(route, paramsIn(other.route, other.segments)));
    }
  }
  // A path's 405 guards it too, and another spelling must not lead round that.
  const isPlain = readings.length === 0 && overrides.length === 0;
  if (!isPlain && !otherwise && routesRefusingMethod(table, request).some((other) => guardsMore(other, route)))
    return unrouted(route, refusal("ambiguous_request"));
  return selection;
}
