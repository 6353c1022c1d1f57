import type { Route } from "../config/route.ts";
import type { RouteTable } from "../config/table.ts";
import { type GatewayError, refusal } from "../errors/error.ts";
import { alternativePaths, foldPath, type Segment } from "../paths/path.ts";
import { type Params, paramsOf } from "../paths/pattern.ts";

export interface Selection {
  route: Route;
  params: Params;
  tenants: string[];
  unrouted?: GatewayError;
}

function paramsIn({ patterns }: Route, segments: Segment[]): Params {
  const [first, second] = patterns.map((pattern) => paramsOf(pattern, segments));
  return second ? new Map([...second, ...(first ?? [])]) : (first ?? new Map());
}

/** Whether `other` asks something of a caller that `chosen` does not. */
function guardsMore(other: Route, chosen: Route): boolean {
  if (other.anonymous) return false;
  const sameAuth = !chosen.anonymous && chosen.auth.every((method) => other.auth.includes(method));
  const scopesMet = chosen.scopeSets.every((held) =>
    other.scopeSets.some((set) => set.every((scope) => held.includes(scope))),
  );
  const sameTenant = other.tenantParam === undefined || other.tenantParam === chosen.tenantParam;
  return !sameAuth || !scopesMet || !sameTenant || other.cost > chosen.cost;
}

/** Whether a route is a catch-all above both readings. If so, the chosen route was put before it on purpose. */
function catchesBoth({ patterns }: Route, one: Segment[], other: Segment[]): boolean {
  return patterns.every(
    ({ open, parts }) => open && parts.every((_, index) => one[index]?.folded === other[index]?.folded),
  );
}

function unrouted(route: Route, error: GatewayError): Selection {
  return { route, params: new Map(), tenants: [], unrouted: error };
}

function noRoute(table: RouteTable, segments: Segment[]): Selection {
  const methods = table.methodsAt(segments);
  const sibling = methods[0] === undefined ? undefined : table.find(segments, methods[0]);
  if (!sibling) return unrouted(table.fallback, refusal("not_found"));
  return unrouted(sibling.route, refusal("method_not_allowed", { headers: [["allow", methods.join(", ")]] }));
}

/** Picks the route, and refuses a request that an origin could take for one on a route with other policies. */
export function selectRoute(table: RouteTable, path: string, method: string, overrides: string[]): Selection {
  const segments = foldPath(path);
  const readings = alternativePaths(path);
  const chosen = table.find(segments, method);
  if (!readings) return unrouted(chosen?.route ?? table.fallback, refusal("ambiguous_request"));
  if (!chosen) return noRoute(table, segments);

  const { route } = chosen;
  const params = paramsIn(route, segments);
  const tenantIn = (values: Params): string[] => (route.tenantParam ? [values.get(route.tenantParam) ?? ""] : []);
  const tenants = tenantIn(params);
  for (const verb of [method, ...overrides]) {
    for (const reading of verb === method ? readings : [segments, ...readings]) {
      const other = table.find(reading, verb);
      const excused = !other || (verb === method && catchesBoth(other.route, reading, segments));
      // Only an override can leave the path as it stands without a route.
      const outranked = other ? other.rank < chosen.rank : reading === segments;
      if (outranked || (!excused && guardsMore(other.route, route)))
        return unrouted(route, refusal("ambiguous_request"));
      if (other?.route.tenantParam) tenants.push(...tenantIn(paramsIn(other.route, reading)));
    }
  }
  return { route, params, tenants };
}
