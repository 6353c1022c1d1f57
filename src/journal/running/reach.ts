import type { Route } from "../../config/route.ts";
import type { RouteTable } from "../../config/table.ts";
import { ConfigError } from "../../errors/config-error.ts";
import { type Segment, withoutSuffix } from "../../paths/path.ts";
import { fitsPart, type Pattern, parseRoutePath, type SegmentPattern } from "../../paths/pattern.ts";
import { BoundedMap, getOrCreate } from "../../util/maps.ts";

/** A parameter's value that no route spells out. */
const ANY = "\0";
const CACHED = 1000;

/** The routes that a new entry for one endpoint would take requests from. `table.fallback` stands for no route. */
export interface Reach {
  /** Those of the endpoint's own requests. The first has the ones that no narrower route takes. */
  routes: Route[];
  /** Those that a GET's HEAD has, and the path without its format suffix. */
  nearby: Route[];
  /** Those that serve the path with other methods, and so answer 405 where it has no route. */
  siblings: Route[];
}

function sampleOf({ texts }: SegmentPattern): string {
  return texts.join(ANY);
}

/** A path that both patterns match, if there is one. */
function sharedPath({ parts }: Pattern, other: Pattern): string[] | undefined {
  if (other.open ? other.parts.length > parts.length : other.parts.length !== parts.length) return undefined;
  const path = parts.map((ours, index) => {
    const theirs = other.parts[index] ?? ours;
    const candidates = [sampleOf(ours), sampleOf(theirs), sampleOf(theirs) + sampleOf(ours)];
    return candidates.find((text) => fitsPart(ours, text) && fitsPart(theirs, text));
  });
  return path.every((text) => text !== undefined) ? path : undefined;
}

/** One path of the pattern's for each route that it meets. */
function pathsOf(table: RouteTable, pattern: Pattern): Segment[][] {
  const hasParameter = pattern.parts.some(({ names }) => names.length > 0);
  const others = hasParameter ? table.routes.flatMap(({ patterns }) => patterns) : [];
  const paths = [pattern, ...others].map((other) => sharedPath(pattern, other)).filter((path) => path !== undefined);
  return paths.map((path) => path.map((text) => ({ folded: text, exact: text })));
}

function findReach(table: RouteTable, method: string, pattern: Pattern): Reach {
  const paths = pathsOf(table, pattern);
  const found = (path: Segment[], verb: string): Route[] => [table.find(path, verb)?.route ?? []].flat();
  const heads = method === "GET" ? paths.flatMap((path) => found(path, "HEAD")) : [];
  const bare = paths.flatMap(withoutSuffix);
  const routes = paths.map((path) => table.find(path, method)?.route ?? table.fallback);
  const unrouted = [...paths, ...bare].filter((path) => !table.find(path, method));
  return {
    // The gateway's own routes go before every entry, so a parameter takes nothing from them.
    routes: routes.filter((route, index) => index === 0 || !route.own),
    nearby: [...heads, ...bare.flatMap((path) => found(path, method))].filter((route) => !route.own),
    siblings: unrouted.flatMap((path) => table.methodsAt(path).flatMap((verb) => found(path, verb))),
  };
}

const byTable = new WeakMap<RouteTable, BoundedMap<string, Reach>>();

/** `undefined` where no entry can name the endpoint. */
export function reachOf(table: RouteTable, method: string, path: string): Reach | undefined {
  const pattern = parseRoutePath(path);
  if (!pattern || pattern.open) return undefined;
  const known = getOrCreate(byTable, table, () => new BoundedMap(CACHED));
  try {
    return getOrCreate(known, `${method} ${path}`, () => findReach(table, method, pattern));
  } catch (error) {
    // An entry and an operation that contradict each other are found out only where they meet.
    if (error instanceof ConfigError) return undefined;
    throw error;
  }
}
