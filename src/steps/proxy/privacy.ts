import { sentText } from "../../body/sent.ts";
import type { RequestContext } from "../../request/context.ts";
import { OwnWords } from "../../rewrite/own-words.ts";
import type { Privacy } from "../../rewrite/privacy.ts";
import { secretsAndPasswords, secretsOf } from "../../secrets/of-request.ts";
import { originsOf } from "./addresses.ts";

/** The error that is being judged. */
interface Said {
  status: number;
  text: string;
}

function knownTo(ctx: RequestContext, secrets: string[], { status, text }: Said): Privacy {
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

/** What an envelope must not show: internals, and the request's own credentials and input. */
export function envelopePrivacy(ctx: RequestContext, said: Said): Privacy {
  const body = sentText(ctx);
  return { ...knownTo(ctx, secretsAndPasswords(ctx, body), said), body };
}

/** What an error in its own shape must not show. A made-up token such as `invalid_token` must not mask the code. */
export function originalPrivacy(ctx: RequestContext, said: Said): Privacy {
  const isWord = (secret: string): boolean => /^(in|un|ex)[a-z]{3,10}(_[a-z]{3,8})?$/.test(secret);
  return knownTo(
    ctx,
    secretsOf(ctx).filter((secret) => !isWord(secret) || ctx.config.secrets.includes(secret)),
    said,
  );
}
