import type { RequestContext } from "../request/context.ts";
import { secretsAndPasswords, secretsOf } from "../request/secrets.ts";
import { sentText } from "../request/sent-body.ts";
import type { Privacy } from "../rewrite/scrub.ts";
import { percentDecode } from "../util/text.ts";
import { originsOf } from "./addresses.ts";

function knownTo(ctx: RequestContext, secrets: string[]): Privacy {
  const { host, pathname } = ctx.request;
  const hosts = originsOf(ctx)
    .map((origin) => origin.host)
    .filter((name) => name !== host);
  return { secrets: [...secrets, ...hosts], publicHost: host, path: percentDecode(pathname) };
}

/** What an envelope must not show: internals, and the request's own credentials and input. */
export function envelopePrivacy(ctx: RequestContext): Privacy {
  const body = sentText(ctx);
  return { ...knownTo(ctx, secretsAndPasswords(ctx, body)), body };
}

/** What an error in its own shape must not show. A made-up token such as `invalid_token` must not mask the code. */
export function originalPrivacy(ctx: RequestContext): Privacy {
  const isWord = (secret: string): boolean => /^(in|un|ex)[a-z]{3,10}(_[a-z]{3,8})?$/.test(secret);
  return knownTo(
    ctx,
    secretsOf(ctx, ctx).filter((secret) => !isWord(secret) || ctx.config.secrets.includes(secret)),
  );
}
