import { refusal, retryLater } from "../errors/error.ts";
import type { Call, Step } from "../request/context.ts";
import { accountObject, limiterFor } from "../storage/bindings.ts";
import { askStoreTwice } from "../storage/calls.ts";
import type { Records } from "../storage/kv-records.ts";

const NO_STORE = { headers: { "cache-control": "no-store" } };
const CACHED = { "cache-control": "public, max-age=300", "x-content-type-options": "nosniff" };

async function usage({ caller, env }: Call): Promise<Response> {
  const account = caller?.identity?.account;
  if (account === undefined) throw refusal("not_found", { message: "This API keeps no usage by account." });
  const counts =
    env.LIMITER &&
    (await askStoreTwice(async () => limiterFor(env, accountObject(account)).usage()).catch((error) => {
      throw retryLater("service_unavailable", 1000, { note: String(error) });
    }));
  const limit = caller?.plan?.monthlyQuota;
  const quota =
    counts && limit !== undefined
      ? { limit, used: counts.used, resets_at: new Date(counts.resetsAt).toISOString() }
      : null;
  return Response.json({ account, plan: caller?.planName ?? null, credits: counts?.credits ?? 0, quota }, NO_STORE);
}

async function serve(call: Call, records: Records): Promise<Response> {
  const { route, request, config, mount } = call;
  if (route.own === "admin" && call.env.ADMIN_TOKEN) return (await import("./api.ts")).serveAdmin(call, records);
  if (route.own === "admin" || route.own === "unknown") throw refusal("not_found");
  if (request.method !== "GET" && request.method !== "HEAD")
    throw refusal("method_not_allowed", { headers: [["allow", "GET, HEAD"]] });
  if (route.own === "usage") return usage(call);
  // Reaching this step proves the config and its bindings.
  if (route.own === "health") return Response.json({ status: "ok" }, NO_STORE);

  const { catalogListing, catalogPage } = await import("../errors/page.ts");
  if (route.own === "errors.json")
    return Response.json({ errors: catalogListing(config.catalog) }, { headers: CACHED });
  return new Response(await catalogPage(config.catalog, request.origin + mount), {
    headers: {
      ...CACHED,
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    },
  });
}

/** Answers everything under `/_gateway`, none of which reaches an origin. */
export function ownRoutes(records: Records): Step {
  return (c, next) => {
    const call = c.get("gatewayCall");
    return call.route.own ? serve(call, records) : next();
  };
}
