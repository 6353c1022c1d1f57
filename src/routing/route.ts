import { waitUntil } from "cloudflare:workers";
import type { Step, Visit } from "../call.ts";
import { type Config, compile } from "../config/compile.ts";
import { preflightMethod } from "../guards/cors.ts";
import { dropSegments } from "./path.ts";
import { selectRoute } from "./select.ts";

const OVERRIDE_HEADERS = ["x-http-method-override", "x-http-method", "x-method-override"];

/** The methods that a request asks its origin to use in place of the real one. */
function overridesOf({ request, url }: Visit): string[] {
  const asked = url.search.includes("ethod") || url.search.includes("%") ? url.searchParams.getAll("_method") : [];
  for (const name of OVERRIDE_HEADERS) asked.push(...(request.headers.get(name)?.split(",") ?? []));
  return asked.length === 0 ? asked : [...new Set(asked.map((method) => method.trim().toUpperCase()))].filter(Boolean);
}

function defer(work: Promise<unknown>): void {
  // Whoever defers work deals with its failure; this only keeps it from also being reported as unhandled.
  waitUntil(work.catch(() => {}));
}

/** Step 2. Compiles the config on an isolate's first request, and finds the route. */
export function findRoute(source: unknown): Step {
  let config: Config | undefined;
  let failure: unknown;
  return async function route(c, next) {
    const env = c.env ?? {};
    if (!config) {
      if (failure) throw failure;
      try {
        const compiled = await compile(typeof source === "function" ? source(env) : source, env);
        config ??= compiled;
      } catch (error) {
        failure = error;
        throw error;
      }
    }
    const visit = c.get("gatewayVisit");
    const { request, url, mount } = visit;
    const path = mount === "" ? url.pathname : dropSegments(url.pathname, mount.split("/").length - 1) || "/";
    const selection = selectRoute(config.table, path, preflightMethod(request) ?? request.method, overridesOf(visit));
    c.set("gatewayCall", { ...visit, ...selection, env, config, path, defer });
    await next();
  };
}

/** Raises the 404, 405 or 400 only after the CORS step, so that an allowed page can read it. */
export const requireRoute: Step = (c, next) => {
  const { unrouted } = c.get("gatewayCall");
  if (unrouted) throw unrouted;
  return next();
};
