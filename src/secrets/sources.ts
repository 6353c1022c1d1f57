import type { Source } from "../config/auth-schema.ts";
import type { IncomingRequest } from "../util/http/incoming.ts";
import { pairsOf } from "../util/http/pairs.ts";
import { percentDecode } from "../util/text.ts";
import { CREDENTIAL_HEADER, CREDENTIAL_PARAMETER, SESSION_COOKIE } from "./names.ts";

/** Only a scheme that is known is named: any other first word may be the key itself. */
const KNOWN_SCHEME = /^(bearer|basic|token|apikey|api-key|key|bot|jwt|dpop) (\S+)$/i;
/** A word that a credential's name may have, as many other names do. */
const CREDENTIAL_WORD = /(^|[_-])(key|token|auth|sess(ion)?|sid|sig|signature|secret|jwt)(id)?($|[_-])/i;
const NO_CREDENTIAL = /^(sec-|cf-|(x-)?idempotency-)/;
/** A browser sends these whether or not anyone has logged in. */
const FORGERY_TOKEN = /[cx]srf/i;

export function inAuthorization({ kind }: Source): boolean {
  return kind === "scheme" || kind === "basic";
}

function afterScheme({ headers }: IncomingRequest, scheme: string): string[] {
  const header = headers.get("authorization") ?? "";
  const named = header.slice(0, scheme.length).toLowerCase() === scheme && (header[scheme.length] ?? " ") === " ";
  return named ? [header.slice(scheme.length).trimStart()] : [];
}

/** The subprotocols that a WebSocket's client offers. */
export function subprotocolsOf({ headers }: IncomingRequest): string[] {
  return (headers.get("sec-websocket-protocol") ?? "").split(",").map((entry) => entry.trim());
}

function afterSubprotocol(request: IncomingRequest, lowerName: string): string[] {
  const entries = subprotocolsOf(request);
  const marker = entries.findIndex((entry) => entry.toLowerCase() === lowerName);
  return marker < 0 ? [] : entries.slice(marker + 1, marker + 2);
}

/** What a request has in one source, as it was sent. A parameter or a cookie may stand several times. */
export function valuesIn(request: IncomingRequest, source: Source): string[] {
  const { kind, name, lowerName } = source;
  if (inAuthorization(source)) return afterScheme(request, lowerName);
  if (kind === "protocol") return afterSubprotocol(request, lowerName);
  if (kind === "header") return [request.headers.get(lowerName) ?? ""].filter(Boolean);
  const pairs =
    kind === "query" ? pairsOf(request.search.slice(1), "&") : pairsOf(request.headers.get("cookie") ?? "", ";");
  return pairs.flatMap(([key, value]) => (value !== "" && percentDecode(key) === name ? [value] : []));
}

/** A parameter's or a cookie's value without its escapes and quotes. A `+` stays, since tokens have those and no spaces. */
export function decodedValue(value: string): string {
  return percentDecode(value.replace(/^"(.*)"$/, "$1"));
}

export interface LikelyCredential {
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

/** What may be a credential under a name of the API's own, as `X-App-Key` and `?auth=` are. */
export function possibleCredential({ headers, search }: IncomingRequest): LikelyCredential | undefined {
  const mayBeOne = (name: string): boolean =>
    name.length <= 40 && CREDENTIAL_WORD.test(name) && !NO_CREDENTIAL.test(name);
  return firstIn("header", [...headers], mayBeOne) ?? firstIn("query", pairsOf(search.slice(1), "&"), mayBeOne);
}
