import { sentText } from "../../body/sent.ts";
import type { GatewayError } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import type { OriginError } from "../../rewrite/origin-error.ts";
import { OwnWords } from "../../rewrite/own-words.ts";
import type { Privacy } from "../../rewrite/privacy.ts";
import { rewriteError } from "../../rewrite/rewrite.ts";
import { strictError } from "../../rewrite/strict.ts";
import { credentialsOf, secretsAndPasswords } from "../../secrets/of-request.ts";
import { originsOf } from "./addresses.ts";

function knownTo(ctx: RequestContext, secrets: string[], status: number, text: string): Privacy {
  const { host, pathname, search } = ctx.request;
  const hosts = originsOf(ctx)
    .map((origin) => origin.host)
    .filter((name) => name !== host);
  const ownWords = (): string => {
    const body = sentText(ctx) ?? "";
    // Only a refusal quotes its request. A 5xx, or the body handed back whole, is judged like any other text.
    return status >= 500 || (text.startsWith(body) && body !== "") ? "" : `${pathname}${search} ${body}`;
  };
  return { secrets, hosts, publicHost: host, sent: new OwnWords(ownWords) };
}

/** An origin's error as read, without internals or the request's own credentials and input. */
export function rewritten(ctx: RequestContext, failure: OriginError, text: string): GatewayError {
  const body = sentText(ctx);
  const privacy = knownTo(ctx, secretsAndPasswords(ctx, body), failure.status, text);
  return rewriteError(failure, text, ctx.config.catalog, { ...privacy, body });
}

/** What the caller sent. Cloudflare adds the `CF-` headers on the way, so the caller has not seen those. */
function requestText(ctx: RequestContext): string {
  const { method, origin, pathname, search, headers } = ctx.request;
  const own = [...headers].filter(([name]) => !name.startsWith("cf-"));
  return [method, pathname, origin + pathname + search, ...own.flat(), sentText(ctx) ?? ""].join("\n");
}

/** The error for an envelope. `errors.strict` applies only here, so one that keeps its shape is journaled as it left. */
export function forEnvelope(ctx: RequestContext, failure: OriginError, text: string): GatewayError {
  const error = rewritten(ctx, failure, text);
  const { strict, keep } = ctx.config.catalog.options;
  return strict ? strictError(error, requestText(ctx), keep) : error;
}

/** What an error in its own shape must not show. A made-up token such as `invalid_token` must not mask the code. */
export function originalPrivacy(ctx: RequestContext, status: number, text: string): Privacy {
  const isWord = (secret: string): boolean => /^(in|un|ex)[a-z]{3,10}(_[a-z]{3,8})?$/.test(secret);
  const secrets = credentialsOf(ctx).filter((secret) => !isWord(secret) || ctx.config.secrets.includes(secret));
  return knownTo(ctx, secrets, status, text);
}
