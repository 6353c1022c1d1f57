import type { Config } from "../../config/compile.ts";
import { ConfigLoader, type Loaded } from "../../config/loader.ts";
import { dropSegments } from "../../paths/path.ts";
import type { RoutedContext, Routing, StartedContext } from "../../request/context.ts";
import type { Step } from "../../request/pipeline.ts";
import { refuse } from "../../request/refuse.ts";
import { describedRoute } from "../../request/resource-metadata.ts";
import { foreignPage, isPlainPreflight, preflightMethod } from "../../util/http/browsers.ts";
import { overridesOf } from "../../util/http/methods.ts";
import { readingsOf } from "./readings.ts";
import { selectObserved, selectRoute } from "./select.ts";

function routingOf({ request, mount }: StartedContext, config: Config): Routing {
  const { table } = config;
  const path = mount === "" ? request.pathname : dropSegments(request.pathname, mount.split("/").length - 1) || "/";
  if (table.resourceMetadata && describedRoute(table, path))
    return { config, path, selection: { route: table.resourceMetadata, segments: [], params: new Map(), tenants: [] } };
  // A browser's preflight is routed by the method that it asks about. Any other is an OPTIONS request.
  const isBrowsers = isPlainPreflight(request) && foreignPage(request) !== undefined;
  const asked = isBrowsers ? preflightMethod(request) : undefined;
  const readings = readingsOf(table, path, asked ?? request.method, overridesOf(request), request.search);
  const strict = selectRoute(table, readings);
  return { config, path, selection: strict.unrouted ? selectObserved(table, readings, strict) : strict };
}

function routed(ctx: StartedContext, { config, mistake, onFinish }: Loaded): RoutedContext {
  ctx.setOnFinish(onFinish);
  if (ctx.isMonitored) ctx.lifetime.watch();
  if (!config) throw mistake;
  return ctx.withRouting(routingOf(ctx, config));
}

/** Loads the config, and finds the route. */
export function findRoute(source: unknown): Step<StartedContext, RoutedContext> {
  const loader = new ConfigLoader(source);
  return function routeRequest(ctx, next) {
    const loaded = loader.current(ctx.env);
    if (!loaded) return loader.load(ctx.env).then((fresh) => next(routed(ctx, fresh)));
    if (loaded.reloadAt <= ctx.startedAt) ctx.defer(loader.reload(loaded, ctx.env));
    return next(routed(ctx, loaded));
  };
}

/** Raises the 404, 405 or 400 only after the CORS step, so that an allowed page can read it. */
export const requireRoute: Step<RoutedContext> = (ctx, next) => {
  const { unrouted, isHarmless = false } = ctx.selection;
  if (unrouted) refuse(ctx, "route", unrouted, isHarmless);
  return next(ctx);
};
