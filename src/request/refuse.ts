import type { ErrorHandler } from "hono";
import { Catalog } from "../errors/catalog.ts";
import { ConfigError } from "../errors/config-error.ts";
import { GatewayError, refusal } from "../errors/error.ts";
import { negotiate, render } from "../errors/render.ts";
import { type LogFields, log } from "../util/log.ts";
import { mask } from "../util/mask.ts";
import { type Call, type GatewayEnv, secretsOf, type Visit } from "./context.ts";

const BUILT_IN = new Catalog();

/** The one log line of a failed request. The query is left out, since clients put keys there. */
export function logError(visit: Visit, call: Call | undefined, status: number, fields: LogFields): void {
  const secrets = secretsOf(visit, call);
  const { headers, method } = visit.request;
  const clientId = headers.get("x-request-id") ?? headers.get("x-correlation-id");
  log(status >= 500 ? "error" : "warn", "request_failed", {
    request_id: visit.id,
    route: call?.route.name,
    method,
    path: mask(visit.request.pathname, secrets),
    status,
    duration_ms: Date.now() - visit.startedAt,
    account: call?.caller?.identity?.account,
    key_id: call?.caller?.identity?.keyId,
    client_request_id: clientId && mask(clientId, secrets, { opaque: true }),
    ...fields,
  });
}

/** Writes an error in the caller's dialect, and logs it. */
export function envelope(error: GatewayError, visit: Visit, call: Call | undefined, extra?: LogFields): Response {
  const catalog = call?.config.catalog ?? BUILT_IN;
  const dialect = negotiate(visit.request.headers.get("accept"), catalog.dialect);
  const baseUrl = visit.request.origin + visit.mount;
  const { status, code, body } = render(error, { catalog, dialect, requestId: visit.id, baseUrl });

  const { note, origin } = error.facts;
  const masked = note ? mask(note, secretsOf(visit, call)) : undefined;
  const said = origin ? { origin_status: origin.sent, origin_said: masked } : { reason: masked };
  logError(visit, call, status, { code, ...said, ...extra });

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
export const refuse: ErrorHandler<GatewayEnv> = (thrown, c) => {
  const [visit, call] = [c.get("gatewayVisit"), c.get("gatewayCall")];
  // Hono would copy an earlier response's headers onto the envelope.
  if (c.finalized) c.res = undefined;
  if (thrown instanceof GatewayError) return envelope(thrown, visit, call);
  if (thrown instanceof ConfigError)
    return envelope(refusal("internal_error"), visit, call, { config_error: thrown.message });
  return envelope(refusal("internal_error", { note: thrown.stack ?? thrown.message }), visit, call);
};
