import type { Config } from "../config/compile.ts";
import type { Route } from "../config/route.ts";
import { foldedPath, routePath } from "../paths/fold-ids.ts";
import { foldPath } from "../paths/path.ts";
import type { Pattern } from "../paths/pattern.ts";
import type { RequestContext } from "../request/context.ts";
import { credentialsOf, pathKeysOf } from "../secrets/of-request.ts";
import { BoundedMap, getOrCreate } from "../util/maps.ts";
import { unescaped } from "../util/text.ts";

/** Looking for a request's secrets takes time, and few paths have a segment this long. */
const MIN_SECRET = 12;
const REMEMBERED_ENDPOINTS = 1000;

/** A method and a path: with the path's ids folded, and as the route alone. */
export interface Endpoint {
  readonly own: string;
  readonly general: string;
}

const routePaths = new WeakMap<Route, string>();
/** Only paths that had nothing to fold, so that no secret is kept and ids do not crowd out the rest. */
const plainEndpoints = new WeakMap<Config, Map<string, { route: Route; endpoint: Endpoint }>>();

/** Where an entry of `routes` meets an OpenAPI operation, the operation's is the more exact. */
function patternOf({ patterns }: Route): Pattern | undefined {
  return patterns.at(-1);
}

/** Whether a segment holds the key, or a part of one that has slashes. */
function sharesKey(segment: string, key: string): boolean {
  const text = unescaped(segment);
  return key.split("/").some((part) => part !== "" && text.includes(part));
}

function holdsCredential(segment: string, ctx: RequestContext): boolean {
  if (segment.length < MIN_SECRET) return false;
  return credentialsOf(ctx).some((secret) => secret.length >= MIN_SECRET && segment.includes(secret));
}

/** The request's path as a route would spell it. */
export function ownPathOf(ctx: RequestContext): string {
  const matched = ctx.selection.segments;
  const segments = matched.length > 0 ? matched : foldPath(ctx.path);
  const keys = pathKeysOf(ctx);
  const isSecret = (text: string): boolean => keys.some((key) => sharesKey(text, key)) || holdsCredential(text, ctx);
  return foldedPath(segments, patternOf(ctx.route), isSecret);
}

function foldedEndpointOf(ctx: RequestContext): Endpoint {
  const { route, request } = ctx;
  const path = getOrCreate(routePaths, route, () => routePath(patternOf(route)));
  const general = `${request.method} ${path}`;
  return { general, own: path.endsWith("*") ? `${request.method} ${ownPathOf(ctx)}` : general };
}

export function endpointOf(ctx: RequestContext): Endpoint {
  const { config, route, request, path } = ctx;
  const remembered = getOrCreate(plainEndpoints, config, () => new BoundedMap(REMEMBERED_ENDPOINTS));
  const asSent = `${request.method} ${path}`;
  const known = remembered.get(asSent);
  if (known?.route === route) return known.endpoint;
  const endpoint = foldedEndpointOf(ctx);
  // A long segment may be the next request's credential.
  const isPlain = endpoint.own === asSent && path.split("/").every((segment) => segment.length < MIN_SECRET);
  if (isPlain) remembered.set(asSent, { route, endpoint });
  return endpoint;
}
