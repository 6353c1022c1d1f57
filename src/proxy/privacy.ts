import type { RequestContext } from "../request/context.ts";
import { isMaskable, secretsOf } from "../request/secrets.ts";
import type { Privacy } from "../rewrite/scrub.ts";
import { concat } from "../util/streams.ts";
import { decodeText, percentDecode } from "../util/text.ts";
import { originsOf } from "./addresses.ts";
import { COPIED_BYTES } from "./upload.ts";

const SECRET_MEMBER = /"\w{0,30}(?:password|passphrase|secret|card_?number)"\s{0,9}:\s{0,9}"([^"\\]{8,200})"/gi;

function bodyText({ body }: RequestContext): string | undefined {
  const chunks = body.bytes ? [body.bytes] : (body.copy ?? []);
  const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  return size === 0 || size > COPIED_BYTES ? undefined : decodeText(concat(chunks, size));
}

function knownTo(ctx: RequestContext, secrets: string[]): Privacy {
  const { host, pathname } = ctx.request;
  const hosts = originsOf(ctx)
    .map((origin) => origin.host)
    .filter((name) => name !== host);
  return { secrets: [...secrets, ...hosts], publicHost: host, path: percentDecode(pathname) };
}

/** What an envelope must not show: internals, and the request's own credentials and input. */
export function envelopePrivacy(ctx: RequestContext): Privacy {
  const body = bodyText(ctx);
  const passwords = Array.from(body?.matchAll(SECRET_MEMBER) ?? [], ([, value = ""]) => value).filter(isMaskable);
  return { ...knownTo(ctx, [...secretsOf(ctx, ctx), ...passwords]), body };
}

/** What an error in its own shape must not show. A made-up token such as `invalid_token` must not mask the code. */
export function originalPrivacy(ctx: RequestContext): Privacy {
  const isWord = (secret: string): boolean => /^(in|un|ex)[a-z]{3,10}(_[a-z]{3,8})?$/.test(secret);
  return knownTo(
    ctx,
    secretsOf(ctx, ctx).filter((secret) => !isWord(secret) || ctx.config.secrets.includes(secret)),
  );
}
