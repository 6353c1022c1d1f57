import { waitUntil } from "cloudflare:workers";
import { type Config, compile } from "../config/compile.ts";
import { dropSegments } from "../paths/path.ts";
import type { Step } from "../request/context.ts";
import { declaredLength } from "../request/incoming.ts";
import { overridesOf } from "../request/method-override.ts";
import { refuse } from "../request/observe.ts";
import { preflightMethod } from "../request/preflight.ts";
import { log } from "../util/log.ts";
import { selectObserved } from "./observed.ts";
import { selectRoute } from "./select.ts";

function defer(work: Promise<unknown>): void {
  // Whoever defers work deals with its failure; this only keeps it from also being reported as unhandled.
  waitUntil(work.catch(() => {}));
}

/** Compiles the config on an isolate's first request, and finds the route. */
export function findRoute(source: unknown): Step {
  let config: Config | undefined;
  let failure: unknown;
  return async function route(c, next) {
    const env = c.env ?? {};
    if (!config) {
      if (failure) throw failure;
      try {
        const compiled = await compile(typeof source === "function" ? source(env) : source, env);
        if (!config) for (const warning of compiled.warnings) log("warn", "config_warning", { ...warning });
        config ??= compiled;
      } catch (error) {
        failure = error;
        throw error;
      }
    }
    const basics = c.get("gatewayBasics");
    const { request, mount } = basics;
    const path = mount === "" ? request.pathname : dropSegments(request.pathname, mount.split("/").length - 1) || "/";
    const overrides = overridesOf(request);
    // A preflight is routed by the method that it asks about. One with a body is an OPTIONS request like any other.
    const asked = declaredLength(request) === 0 ? preflightMethod(request) : undefined;
    const method = asked ?? request.method;
    const strict = selectRoute(config.table, path, method, overrides);
    const selection = strict.unrouted ? selectObserved(config.table, path, method, overrides, strict) : strict;
    c.set("gatewayContext", Object.assign(basics, selection, { env, config, path, defer }));
    return next();
  };
}

/** Raises the 404, 405 or 400 only after the CORS step, so that an allowed page can read it. */
export const requireRoute: Step = (c, next) => {
  const ctx = c.get("gatewayContext");
  if (ctx.unrouted) refuse(ctx, "route", ctx.unrouted, ctx.isHarmless === true);
  return next();
};
