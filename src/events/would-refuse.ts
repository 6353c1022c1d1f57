import { spellingOf } from "../config/auth-schema.ts";
import { kindOfLimit } from "../config/limit-schema.ts";
import type { Guard } from "../config/schema.ts";
import type { RequestContext } from "../request/context.ts";
import type { Objection } from "../request/outcome.ts";
import { mask, redact } from "../secrets/mask.ts";
import { secretsOf } from "../secrets/of-request.ts";
import { likelyCredential } from "../secrets/sources.ts";
import { declaredLength } from "../util/http/incoming.ts";
import { mediaTypeOf } from "../util/http/media.ts";
import { isString } from "../util/json.ts";
import type { LogFields } from "../util/log.ts";
import { truncate } from "../util/text.ts";
import { ownPathOf } from "./endpoint.ts";

const MAX_HINT = 500;

/** An observed guard's objection and what the origin did instead, under the names that its log line has. */
export type Refusal = LogFields & { guard: Guard; code: string; status: number };

/** For names and header values, which `mask` would take for secrets by such words as `cookie:` and `token=`. */
function hint(text: string | null | undefined, ctx: RequestContext): string | undefined {
  return text ? truncate(redact(text, secretsOf(ctx)), MAX_HINT) : undefined;
}

/** What the origin's own answer lets the page do. */
function pageAccess({ request, outcome }: RequestContext): "any" | "named" | "exempt" | "none" {
  const allowed = outcome.answer?.headers.get("access-control-allow-origin");
  if (allowed === "*") return "any";
  if (allowed === request.headers.get("origin")) return "named";
  // A browser shows a form's answer, and opens a WebSocket, whatever the CORS headers say.
  const isExempt = request.headers.get("sec-fetch-mode") === "navigate" || outcome.originStatus === 101;
  return isExempt ? "exempt" : "none";
}

function corsHints(ctx: RequestContext): LogFields {
  const { request, route, outcome } = ctx;
  const page = request.headers.get("origin");
  return {
    page: hint(page, ctx),
    page_access: pageAccess(ctx),
    page_credentials: outcome.answer?.headers.get("access-control-allow-credentials") === "true" || undefined,
    page_expose: hint(outcome.answer?.headers.get("access-control-expose-headers"), ctx),
    preflight: ctx.isPreflight || undefined,
    accepts: typeof route.cors === "object" ? route.cors.origins : [],
  };
}

function authHints(ctx: RequestContext): LogFields {
  const [method, ...others] = ctx.route.auth;
  const isPlain = method?.mode === "format" && !(method.prefix || method.length || method.pattern || others[0]);
  return {
    credential_in: hint(likelyCredential(ctx.request)?.source, ctx),
    // Only such a method can be written again from this line alone.
    accepts: isPlain ? method.from.map(spellingOf) : undefined,
    challenge:
      ctx.outcome.originStatus === 401 ? hint(ctx.outcome.answer?.headers.get("www-authenticate"), ctx) : undefined,
    own_challenge: method?.challenge,
  };
}

function rateHints({ error, limit, hash }: Objection, ctx: RequestContext): LogFields {
  // A Basic password may be guessed from its hash.
  const isNamed = !ctx.caller?.identity && likelyCredential(ctx.request)?.source !== "basic";
  return {
    limit: [error.facts.details?.limit].find(isString),
    limit_size: limit?.limit,
    limit_ms: limit?.window,
    limit_by: limit?.by && kindOfLimit({ by: limit.by }),
    limit_slack: limit?.slack,
    limit_key: limit?.key,
    ...(isNamed && hash && { token_hash: hash.slice(0, 8) }),
  };
}

function hintsFor(objection: Objection, ctx: RequestContext): LogFields {
  const { guard, error } = objection;
  if (guard === "cors") return corsHints(ctx);
  if (guard === "auth") return authHints(ctx);
  if (guard === "size") return { bytes: declaredLength(ctx.request) ?? ctx.body.size };
  if (guard === "rateLimit") return rateHints(objection, ctx);
  const param = error.facts.fields?.find(({ path }) => path !== "")?.path;
  return { param: param && mask(param, secretsOf(ctx), { opaque: true }) };
}

export function refusalOf(objection: Objection, ctx: RequestContext): Refusal {
  const { config, outcome } = ctx;
  const { code } = objection.error;
  const status = config.catalog.entries().get(code)?.status ?? Number(code.slice("http_".length));
  return {
    guard: objection.guard,
    code,
    status,
    folded_path: ownPathOf(ctx),
    routing: config.routing,
    origin_status: outcome.originStatus,
    origin_ms: outcome.call?.ms,
    origin_type: outcome.failure ? undefined : hint(mediaTypeOf(outcome.answer?.headers.get("content-type")), ctx),
    envelope: outcome.failure?.envelope,
    ...hintsFor(objection, ctx),
  };
}
