import { sentText } from "../../body/sent.ts";
import type { GatewayError } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import type { OriginError } from "../../rewrite/origin-error.ts";
import { OwnWords } from "../../rewrite/own-words.ts";
import type { Privacy } from "../../rewrite/privacy.ts";
import { rewriteError } from "../../rewrite/rewrite.ts";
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

/** The error for an envelope, which must not show internals, or the request's own credentials and input. */
export function rewritten(ctx: RequestContext, failure: OriginError, text: string): GatewayError {
  const body = sentText(ctx);
  const privacy = knownTo(ctx, secretsAndPasswords(ctx, body), failure.status, text);
  return rewriteError(failure, text, ctx.config.catalog, { ...privacy, body });
}

/** What an error in its own shape must not show. A made-up token such as `invalid_token` must not mask the code. */
export function originalPrivacy(ctx: RequestContext, status: number, text: string): Privacy {
  const isWord = (secret: string): boolean => /^(in|un|ex)[a-z]{3,10}(_[a-z]{3,8})?$/.test(secret);
  const secrets = credentialsOf(ctx).filter((secret) => !isWord(secret) || ctx.config.secrets.includes(secret));
  return knownTo(ctx, secrets, status, text);
}
