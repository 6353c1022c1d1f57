import type { IncomingRequest } from "../util/http/incoming.ts";
import { pairsOf } from "../util/http/pairs.ts";
import { CREDENTIAL_HEADER, CREDENTIAL_PARAMETER, SESSION_COOKIE } from "./names.ts";

/** Only a scheme that is known is named: any other first word may be the key itself. */
const KNOWN_SCHEME = /^(bearer|basic|token|apikey|api-key|key|bot|jwt|dpop) (\S+)$/i;
/** A browser sends these whether or not anyone has logged in. */
const FORGERY_TOKEN = /[cx]srf/i;

interface LikelyCredential {
  /** Spelt as `from` takes it. */
  source: string;
  value: string;
}

function firstIn(
  kind: string,
  pairs: [string, string, ...string[]][],
  isCredential: (name: string) => boolean,
): LikelyCredential | undefined {
  const found = pairs.find(([name, value]) => value && isCredential(name) && !FORGERY_TOKEN.test(name));
  return found && { source: `${kind}:${found[0]}`, value: found[1] };
}

/** What a request seems to carry as a credential, wherever the config looks for one. */
export function likelyCredential({ headers, search }: IncomingRequest): LikelyCredential | undefined {
  const [, scheme, value] = headers.get("authorization")?.match(KNOWN_SCHEME) ?? [];
  if (scheme && value)
    return { source: /^(bearer|basic)$/i.test(scheme) ? scheme.toLowerCase() : `scheme:${scheme}`, value };
  return (
    firstIn("header", [...headers], (name) => CREDENTIAL_HEADER.test(name)) ??
    firstIn("query", pairsOf(search.slice(1), "&"), (name) => name === "key" || CREDENTIAL_PARAMETER.test(name)) ??
    firstIn("cookie", pairsOf(headers.get("cookie") ?? "", ";"), (name) => SESSION_COOKIE.test(name))
  );
}
