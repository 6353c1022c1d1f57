import type { ErrorHandler } from "hono";
import type { CustomDialect } from "../errors/catalog.ts";
import { Catalog } from "../errors/catalog.ts";
import { ConfigError } from "../errors/config-error.ts";
import { GatewayError, refusal } from "../errors/error.ts";
import { negotiate, render, viewOf } from "../errors/render.ts";
import type { ErrorView } from "../errors/writers.ts";
import { addVary, withOriginalBytes } from "../util/headers.ts";
import { isString } from "../util/json.ts";
import { mask } from "../util/mask.ts";
import { withTimeout } from "../util/time.ts";
import { challengeFor } from "./challenge.ts";
import type { GatewayEnv, RequestBasics, RequestContext } from "./context.ts";
import { logEvent } from "./log.ts";
import type { Failure } from "./outcome.ts";
import { ENVELOPE_PREFERENCE, prefersEnvelope } from "./prefer.ts";
import { secretsAndPasswords, secretsOf } from "./secrets.ts";

const BUILT_IN = new Catalog();
const DIALECT_MS = 1000;

async function customBody(dialect: CustomDialect, { title: _, ...view }: ErrorView): Promise<[BodyInit, string]> {
  const body = await dialect({ ...view, details: view.details });
  if (isString(body)) return [body, "text/plain; charset=utf-8"];
  if (body instanceof Response)
    return [await body.arrayBuffer(), body.headers.get("content-type") ?? "application/octet-stream"];
  if (body === undefined) throw new Error("the function returned nothing");
  return [JSON.stringify(body), "application/json"];
}

/** Writes an error in the caller's dialect, and notes it for the log. */
export async function errorResponse(
  error: GatewayError,
  basics: RequestBasics,
  ctx: RequestContext | undefined,
  extra?: Failure,
): Promise<Response> {
  const { request } = basics;
  const catalog = ctx?.config.catalog ?? BUILT_IN;
  const dialect = negotiate(request.headers.get("accept"), catalog.dialect);
  const options = { catalog, dialect, requestId: basics.id, baseUrl: request.origin + basics.mount };
  const { status, code, body } = render(error, options);

  const asked = prefersEnvelope(request);
  const configured = catalog.options.dialect;
  const isCustom = typeof configured === "function";
  const custom =
    isCustom && ctx && !asked && dialect === "canonical"
      ? await withTimeout(DIALECT_MS, customBody(configured, viewOf(error, options))).catch((cause) =>
          logEvent(ctx, "error", "dialect_failed", {}, cause),
        )
      : undefined;

  const { note, origin } = error.facts;
  const masked = note ? mask(note, ctx ? secretsAndPasswords(ctx) : secretsOf(basics, ctx)) : undefined;
  const said = origin ? { origin_status: origin.sent, origin_said: masked } : { reason: masked };
  basics.outcome.failure = { code, ...said, ...extra };

  const [content, type] = custom || [
    JSON.stringify(body),
    dialect === "problem" ? "application/problem+json" : "application/json",
  ];
  const pairs: [string, string][] = [
    ...(error.facts.headers ?? []),
    ["content-type", type],
    ["cache-control", "no-store"],
  ];
  const headers = origin?.headers ? withOriginalBytes(pairs, origin.headers) : pairs;
  const response = new Response(content, { status, headers });
  if (status === 401 && !response.headers.has("www-authenticate"))
    response.headers.set("www-authenticate", challengeFor(ctx?.route.auth ?? [], error.facts.tokenSent === true));
  if (asked) response.headers.append("preference-applied", ENVELOPE_PREFERENCE);
  if (isCustom || ctx?.route.rewriteErrors === "opt-in") addVary(response.headers, "Prefer");
  return response;
}

/** Turns whatever a step threw, a bug included, into an envelope. */
export const handleError: ErrorHandler<GatewayEnv> = (thrown, c) => {
  const basics = c.get("gatewayBasics");
  const ctx = c.get("gatewayContext");
  // Hono would copy an earlier response's headers onto the envelope.
  if (c.finalized) c.res = undefined;
  if (thrown instanceof GatewayError) return errorResponse(thrown, basics, ctx);
  basics.outcome.bug = thrown;
  if (thrown instanceof ConfigError)
    return errorResponse(refusal("internal_error"), basics, ctx, { config_error: thrown.message });
  return errorResponse(refusal("internal_error", { note: thrown.stack ?? thrown.message }), basics, ctx);
};
