import type { Route } from "../config/route.ts";
import { foldedPath, routePath } from "../paths/fold-ids.ts";
import { foldPath } from "../paths/path.ts";
import type { Pattern } from "../paths/pattern.ts";
import type { RequestContext } from "../request/context.ts";
import { credentialsOf, pathKeysOf } from "../secrets/of-request.ts";
import { getOrCreate } from "../util/maps.ts";
import { unescaped } from "../util/text.ts";

/** Looking for a request's secrets takes time, and few paths have a segment this long. */
const MIN_SECRET = 12;
const routePaths = new WeakMap<Route, string>();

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

export function endpointOf(ctx: RequestContext): { own: string; general: string } {
  const { route, request } = ctx;
  const path = getOrCreate(routePaths, route, () => routePath(patternOf(route)));
  const general = `${request.method} ${path}`;
  return { general, own: path.endsWith("*") ? `${request.method} ${ownPathOf(ctx)}` : general };
}
