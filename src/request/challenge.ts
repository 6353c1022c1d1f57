import type { AuthMethod, Source } from "../config/auth-schema.ts";
import { BEARER } from "../config/auth-schema.ts";

function challengeOf({ kind, name, lowerName }: Source, tokenSent: boolean): string | undefined {
  // RFC 6750 names an error only when a token was sent.
  if (lowerName === "bearer" && kind === "scheme") return tokenSent ? `${name} error="invalid_token"` : name;
  if (kind === "header" && lowerName === "authorization") return "Bearer";
  if (kind === "basic" || (kind === "scheme" && lowerName === "basic")) return 'Basic realm="api"';
  return kind === "scheme" ? name : undefined;
}

/** The `WWW-Authenticate` of a 401: each method's own `challenge`, or else the schemes that it takes. */
export function challengeFor(methods: AuthMethod[], tokenSent: boolean): string {
  if (methods.length === 0) return challengeOf(BEARER, tokenSent) ?? "";
  const challenges = methods.flatMap(
    ({ challenge, from }) => challenge ?? from.flatMap((source) => challengeOf(source, tokenSent) ?? []),
  );
  // HTTP requires a challenge, and has no scheme for a key in a header, a query or a cookie.
  return [...new Set(challenges)].join(", ") || "ApiKey";
}
