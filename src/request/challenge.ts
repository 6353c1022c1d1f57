import { type AuthMethod, BEARER, type Source } from "../config/auth-schema.ts";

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

const PARAMETER = String.raw`[\w-]+\s*=\s*(?:"(?:[^"\\]|\\.)*"|[^\s,"]+)`;
const BEARER_PARAMETERS = new RegExp(String.raw`(?:^|,)\s*bearer((?:[\s,]+${PARAMETER})+)`, "i");

function bearerParameters({ challenge = "" }: AuthMethod): string[] {
  const list = challenge.match(BEARER_PARAMETERS)?.[1] ?? "";
  return list.match(new RegExp(PARAMETER, "g")) ?? [];
}

/** The `WWW-Authenticate` of a 403 for a scope. An MCP client needs `resource_metadata` from it to ask for more. */
export function scopeChallenge(methods: AuthMethod[], scopes: string[]): string {
  const configured = methods.map(bearerParameters).filter((parameters) => parameters.length > 0);
  const chosen = configured.find((parameters) => parameters.some((one) => /^resource_metadata\b/i.test(one)));
  const kept = (chosen ?? configured[0] ?? []).filter((one) => !/^(error(_\w+)?|scope)\s*=/i.test(one));
  const scope = scopes.join(" ").replace(/[^ !#-[\]-~]/g, "");
  return ['Bearer error="insufficient_scope"', `scope="${scope}"`, ...kept].join(", ");
}
