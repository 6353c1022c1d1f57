import { kindOfLimit } from "../config/limit-schema.ts";
import type { Guard } from "../config/schema.ts";
import { termsOf } from "../journal/running/terms.ts";
import { alternativePaths, foldPath } from "../paths/path.ts";
import type { RequestContext } from "../request/context.ts";
import type { Objection } from "../request/outcome.ts";
import { mask, redact } from "../secrets/mask.ts";
import { secretsOf } from "../secrets/of-request.ts";
import { type LikelyCredential, likelyCredential, possibleCredential } from "../secrets/sources.ts";
import { fingerprint } from "../util/fingerprint.ts";
import { declaredLength } from "../util/http/incoming.ts";
import { mediaTypeOf } from "../util/http/media.ts";
import { overridesOf } from "../util/http/methods.ts";
import { basicCredentials } from "../util/http/pairs.ts";
import { needsPreflight } from "../util/http/simple-requests.ts";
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
  const { request, outcome } = ctx;
  const page = request.headers.get("origin");
  return {
    page: hint(page, ctx),
    page_access: pageAccess(ctx),
    page_credentials: outcome.answer?.headers.get("access-control-allow-credentials") === "true" || undefined,
    page_expose: hint(outcome.answer?.headers.get("access-control-expose-headers"), ctx),
    preflight: ctx.isPreflight || undefined,
    needs_preflight: needsPreflight(request) || undefined,
  };
}

function authHints(ctx: RequestContext): LogFields {
  const { originStatus, answer } = ctx.outcome;
  return {
    challenge: originStatus === 401 ? hint(answer?.headers.get("www-authenticate"), ctx) : undefined,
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

/** Tells apart the holders of credentials that have no `token_hash`. A password may be guessed from it, and is left out. */
function credentialId({ source, value }: LikelyCredential, { caller }: RequestContext): string | undefined {
  if (caller && source !== "basic") return undefined;
  const name = source === "basic" ? basicCredentials(value)?.[0] : value;
  return name === undefined || /password/i.test(source) ? undefined : fingerprint(name);
}

/** Two words, or a word and a file's extension, as in `oauth2callback` and `icon-120x120.png`. */
function readsAsName(segment: string): boolean {
  if (!/^[a-z]{3}[a-z\d.-]{0,77}$/.test(segment)) return false;
  const words = segment.split(/[.-]/).filter((part) => /^[a-z]{3,}\d?$/.test(part));
  const hasExtension = /\.[a-z][a-z\d]{1,4}$/.test(segment);
  return words.length + Number(hasExtension) > 1 || /^[a-z]{3,}\d[a-z]{3,}$/.test(segment);
}

/** A route with `:id` opens every name in that place, so a name that only has digits in it stays a name. */
function withNames(folded: string, ctx: RequestContext): string {
  const segments = foldPath(ctx.path);
  const named = ctx.route.patterns.at(-1)?.parts.length ?? 0;
  const spelled = (part: string, index: number): string => {
    const exact = segments[index]?.exact ?? "";
    const isName = part === ":id" && index >= named && readsAsName(exact) && mask(exact, secretsOf(ctx)) === exact;
    return isName ? exact : part;
  };
  return `/${folded.slice(1).split("/").map(spelled).join("/")}`;
}

/** Whether an `:id` stands for a file's name, as it does for `index-B3x9aQ2z.js`. */
function hasFileAsId(folded: string, ctx: RequestContext): boolean {
  const segments = foldPath(ctx.path);
  const isFile = (index: number): boolean => /^[^a-z]*[a-z].*\.[a-z]\w{1,4}$/i.test(segments[index]?.exact ?? "");
  return folded
    .slice(1)
    .split("/")
    .some((part, index) => part === ":id" && isFile(index));
}

/** Whether the origin may have answered for another method or folder than the request's own. */
function isAmbiguous({ request, path }: RequestContext): boolean {
  return overridesOf(request).length > 0 || alternativePaths(path) === undefined;
}

export function refusalOf(objection: Objection, ctx: RequestContext): Refusal {
  const { config, outcome, request } = ctx;
  const { guard } = objection;
  const { code } = objection.error;
  const credential = likelyCredential(request) ?? possibleCredential(request);
  const path = credential ? ownPathOf(ctx) : withNames(ownPathOf(ctx), ctx);
  const isSuccess = outcome.originStatus !== undefined && outcome.originStatus < 300;
  const status = config.catalog.entries().get(code)?.status ?? Number(code.slice("http_".length));
  return {
    guard,
    code,
    status,
    folded_path: path,
    ambiguous: isAmbiguous(ctx) || undefined,
    id_is_file: hasFileAsId(path, ctx) || undefined,
    credential_in: hint(credential?.source, ctx),
    // A session's cookie may have any name.
    has_cookie: (!credential && request.headers.has("cookie")) || undefined,
    credential_id: credential && credentialId(credential, ctx),
    origin_status: outcome.originStatus,
    origin_failed: (isSuccess && outcome.failure !== undefined) || undefined,
    origin_ms: outcome.call?.ms,
    origin_type: outcome.failure ? undefined : hint(mediaTypeOf(outcome.answer?.headers.get("content-type")), ctx),
    envelope: outcome.failure?.envelope,
    ...hintsFor(objection, ctx),
    ...termsOf(config, ctx.route, guard, request.method, path),
  };
}
