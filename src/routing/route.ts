import type { Config } from "../config/compile.ts";
import { ConfigLoader } from "../config/loader.ts";
import { dropSegments } from "../paths/path.ts";
import type { HonoContext, Step } from "../request/context.ts";
import { declaredLength } from "../request/incoming.ts";
import { overridesOf } from "../request/method-override.ts";
import { refuse } from "../request/observe.ts";
import { preflightMethod } from "../request/preflight.ts";
import type { Bindings } from "../storage/bindings.ts";
import { selectObserved } from "./observed.ts";
import { selectRoute } from "./select.ts";

/** Loads the config, and finds the route. */
export function findRoute(source: unknown): Step {
  const loader = new ConfigLoader(source);
  const route = (c: HonoContext, config: Config, env: Bindings): void => {
    const basics = c.get("gatewayBasics");
    const { request, mount } = basics;
    const path = mount === "" ? request.pathname : dropSegments(request.pathname, mount.split("/").length - 1) || "/";
    const overrides = overridesOf(request);
    // A preflight is routed by the method that it asks about. One with a body is an OPTIONS request like any other.
    const asked = declaredLength(request) === 0 ? preflightMethod(request) : undefined;
    const method = asked ?? request.method;
    const strict = selectRoute(config.table, path, method, overrides);
    const selection = strict.unrouted ? selectObserved(config.table, path, method, overrides, strict) : strict;
    const state = { env, config, path, defer: basics.lifetime.defer, body: {}, credits: {}, upstream: {} };
    c.set("gatewayContext", Object.assign(basics, selection, state));
  };
  const watch = (c: HonoContext, env: Bindings): void => {
    if (!loader.onFinish && !env.ANALYTICS) return;
    const { outcome, lifetime } = c.get("gatewayBasics");
    outcome.isReported = true;
    outcome.onFinish = loader.onFinish;
    lifetime.watch();
  };
  return function routeRequest(c, next) {
    const env = c.env ?? {};
    if (!loader.config)
      return loader
        .load(env)
        .finally(() => watch(c, env))
        .then((config) => route(c, config, env))
        .then(next);
    watch(c, env);
    route(c, loader.config, env);
    return next();
  };
}

/** Raises the 404, 405 or 400 only after the CORS step, so that an allowed page can read it. */
export const requireRoute: Step = (c, next) => {
  const ctx = c.get("gatewayContext");
  if (ctx.unrouted) refuse(ctx, "route", ctx.unrouted, ctx.isHarmless === true);
  return next();
};
