import { AccountClient } from "../accounts/client.ts";
import { refusal, retryLater } from "../errors/error.ts";
import type { RequestContext } from "../request/context.ts";
import type { Step } from "../request/pipeline.ts";
import { denialError } from "../request/refuse.ts";
import { resourceMetadata } from "../request/resource-metadata.ts";
import type { Stores } from "./context.ts";

const NO_STORE = { headers: { "cache-control": "no-store" } };
const CACHED = { "cache-control": "public, max-age=300", "x-content-type-options": "nosniff" };

async function usage({ caller, env, defer }: RequestContext, { records }: Stores): Promise<Response> {
  const account = caller?.identity?.account;
  if (account === undefined) throw refusal("not_found", { message: "This API keeps no usage by account." });
  const counts =
    env.LIMITER &&
    (await new AccountClient(env, account).usage(caller?.revisions).catch((error) => {
      throw retryLater("service_unavailable", 1000, { note: String(error) });
    }));
  if (counts?.denied) throw denialError(counts.denied);
  if ((counts?.credits || counts?.used) && !caller?.identity?.keyId) records.markOnce(env, account, defer);
  const limit = caller?.plan?.monthlyQuota;
  const quota =
    counts && limit !== undefined
      ? { limit, used: counts.used, resets_at: new Date(counts.resetsAt).toISOString() }
      : null;
  return Response.json({ account, plan: caller?.planName ?? null, credits: counts?.credits ?? 0, quota }, NO_STORE);
}

async function serve(ctx: RequestContext, stores: Stores): Promise<Response> {
  const { route, request, config, mount } = ctx;
  if (route.own === "admin" && config.admins.length > 0) return (await import("./api.ts")).serveAdmin(ctx, stores);
  if (route.own === "admin" || route.own === "unknown") throw refusal("not_found");
  if (request.method !== "GET" && request.method !== "HEAD")
    throw refusal("method_not_allowed", { headers: [["allow", "GET, HEAD"]] });
  if (route.own === "usage") return usage(ctx, stores);
  if (route.own === "resource metadata") return Response.json(resourceMetadata(ctx), { headers: CACHED });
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

/** Answers everything under `/_gateway`, and an MCP server's metadata. None of it reaches an origin. */
export function ownRoutes(stores: Stores): Step<RequestContext> {
  return (ctx, next) => (ctx.route.own ? serve(ctx, stores) : next(ctx));
}
