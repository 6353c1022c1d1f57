import type { ErrorHandler } from "hono";
import { Catalog } from "../errors/catalog.ts";
import { ConfigError } from "../errors/config-error.ts";
import { GatewayError, refusal } from "../errors/error.ts";
import { negotiate, render } from "../errors/render.ts";
import { type LogFields, log } from "../util/log.ts";
import { mask } from "../util/mask.ts";
import { type GatewayEnv, type RequestBasics, type RequestContext, secretsOf } from "./context.ts";

const BUILT_IN = new Catalog();

/** The one log line of a failed request. The query is left out, since clients put keys there. */
export function logError(
  basics: RequestBasics,
  ctx: RequestContext | undefined,
  status: number,
  fields: LogFields,
): void {
  const secrets = secretsOf(basics, ctx);
  const { headers, method } = basics.request;
  const clientId = headers.get("x-request-id") ?? headers.get("x-correlation-id");
  log(status >= 500 ? "error" : "warn", "request_failed", {
    request_id: basics.id,
    route: ctx?.route.name,
    method,
    path: mask(basics.request.pathname, secrets),
    status,
    duration_ms: Date.now() - basics.startedAt,
    account: ctx?.caller?.identity?.account,
    key_id: ctx?.caller?.identity?.keyId,
    client_request_id: clientId && mask(clientId, secrets, { opaque: true }),
    ...fields,
  });
}

/** Writes an error in the caller's dialect, and logs it. */
export function errorResponse(
  error: GatewayError,
  basics: RequestBasics,
  ctx: RequestContext | undefined,
  extra?: LogFields,
): Response {
  const catalog = ctx?.config.catalog ?? BUILT_IN;
  const dialect = negotiate(basics.request.headers.get("accept"), catalog.dialect);
  const baseUrl = basics.request.origin + basics.mount;
  const { status, code, body } = render(error, { catalog, dialect, requestId: basics.id, baseUrl });

  const { note, origin } = error.facts;
  const masked = note ? mask(note, secretsOf(basics, ctx)) : undefined;
  const said = origin ? { origin_status: origin.sent, origin_said: masked } : { reason: masked };
  logError(basics, ctx, status, { code, ...said, ...extra });

  const response = new Response(JSON.stringify(body), {
    status,
    headers: [
      ...(error.facts.headers ?? []),
      ["content-type", dialect === "problem" ? "application/problem+json" : "application/json"],
      ["cache-control", "no-store"],
    ],
  });
  if (status === 401 && !response.headers.has("www-authenticate")) response.headers.set("www-authenticate", "Bearer");
  return response;
}

/** Turns whatever a step threw, a bug included, into an envelope. */
export const handleError: ErrorHandler<GatewayEnv> = (thrown, c) => {
  const [basics, ctx] = [c.get("gatewayBasics"), c.get("gatewayContext")];
  // Hono would copy an earlier response's headers onto the envelope.
  if (c.finalized) c.res = undefined;
  if (thrown instanceof GatewayError) return errorResponse(thrown, basics, ctx);
  if (thrown instanceof ConfigError)
    return errorResponse(refusal("internal_error"), basics, ctx, { config_error: thrown.message });
  return errorResponse(refusal("internal_error", { note: thrown.stack ?? thrown.message }), basics, ctx);
};
