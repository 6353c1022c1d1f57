import type { LogFields, LogLevel } from "../util/log.ts";
import { log } from "../util/log.ts";
import { mask } from "../util/mask.ts";
import { messageOf } from "../util/text.ts";
import type { RequestBasics, RequestContext } from "./context.ts";
import { secretsOf } from "./secrets.ts";

export function logEvent(
  ctx: RequestContext,
  level: LogLevel,
  event: string,
  fields: LogFields,
  cause?: unknown,
): void {
  const reason = cause === undefined ? undefined : mask(messageOf(cause), secretsOf(ctx, ctx));
  log(level, event, { request_id: ctx.id, route: ctx.route.name, ...fields, reason });
}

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
