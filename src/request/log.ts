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

/** Enough of a token's hash to count its holders. A Basic password may be guessed from even that much, and gets none. */
function tokenHash({ caller, request }: RequestContext): string | undefined {
  return caller?.identity || /^basic /i.test(request.headers.get("authorization") ?? "")
    ? undefined
    : caller?.hash.slice(0, 8);
}

/** Which request a line is about, and whose. The query is left out, since clients put keys there. */
export function requestFields(basics: RequestBasics, ctx: RequestContext | undefined): LogFields {
  return {
    request_id: basics.id,
    route: ctx?.route.name,
    method: basics.request.method,
    path: mask(basics.request.pathname, secretsOf(basics, ctx)),
    account: ctx?.caller?.identity?.account,
    key_id: ctx?.caller?.identity?.keyId,
    token_hash: ctx && tokenHash(ctx),
  };
}

/** The one log line of a failed request. */
export function logError(
  basics: RequestBasics,
  ctx: RequestContext | undefined,
  status: number,
  fields: LogFields,
): void {
  const { headers } = basics.request;
  const clientId = headers.get("x-request-id") ?? headers.get("x-correlation-id");
  log(status >= 500 ? "error" : "warn", "request_failed", {
    ...requestFields(basics, ctx),
    status,
    duration_ms: Date.now() - basics.startedAt,
    client_request_id: clientId && mask(clientId, secretsOf(basics, ctx), { opaque: true }),
    ...fields,
  });
}
