import type { Config } from "../../config/compile.ts";
import { ConfigLoader, type Loaded } from "../../config/loader.ts";
import { dropSegments } from "../../paths/path.ts";
import type { HonoContext, RequestBasics, RequestContext, Step } from "../../request/context.ts";
import { refuse } from "../../request/refuse.ts";
import type { Bindings } from "../../storage/bindings.ts";
import { foreignPage, isPlainPreflight, preflightMethod } from "../../util/http/browsers.ts";
import { overridesOf } from "../../util/http/methods.ts";
import { selectObserved } from "./observed.ts";
import { readingsOf } from "./readings.ts";
import { selectRoute } from "./select.ts";

function route(basics: RequestBasics, config: Config, env: Bindings): RequestContext {
  const { request, mount } = basics;
  const { table } = config;
  const path = mount === "" ? request.pathname : dropSegments(request.pathname, mount.split("/").length - 1) || "/";
  // A browser's preflight is routed by the method that it asks about. Any other is an OPTIONS request.
  const isBrowsers = isPlainPreflight(request) && foreignPage(request) !== undefined;
  const asked = isBrowsers ? preflightMethod(request) : undefined;
  const readings = readingsOf(table, path, asked ?? request.method, overridesOf(request), request.search);
  const strict = selectRoute(table, readings);
  const selection = strict.unrouted ? selectObserved(table, readings, strict) : strict;
  const state = { env, config, path, defer: basics.lifetime.defer, body: {}, credits: {}, upstream: {} };
  return Object.assign(basics, selection, state);
}

function start(c: HonoContext, { config, mistake, onFinish }: Loaded, env: Bindings): void {
  const basics = c.get("gatewayBasics");
  if (onFinish || env.ANALYTICS || env.GATEWAY_DB) {
    basics.outcome.isJournaled = Boolean(env.GATEWAY_DB);
    basics.outcome.isReported = true;
    basics.outcome.onFinish = onFinish;
    basics.lifetime.watch();
  }
  if (!config) throw mistake;
  c.set("gatewayContext", route(basics, config, env));
}

/** Loads the config, and finds the route. */
export function findRoute(source: unknown): Step {
  const loader = new ConfigLoader(source);
  return function routeRequest(c, next) {
    const env = c.env ?? {};
    const loaded = loader.current(env);
    if (!loaded)
      return loader
        .load(env)
        .then((fresh) => start(c, fresh, env))
        .then(next);
    const { startedAt, lifetime } = c.get("gatewayBasics");
    if (loaded.reloadAt <= startedAt) lifetime.defer(loader.reload(loaded, env));
    start(c, loaded, env);
    return next();
  };
}

/** Raises the 404, 405 or 400 only after the CORS step, so that an allowed page can read it. */
export const requireRoute: Step = (c, next) => {
  const ctx = c.get("gatewayContext");
  if (ctx.unrouted) refuse(ctx, "route", ctx.unrouted, ctx.isHarmless === true);
  return next();
};
