import type { Source } from "../../config/auth-schema.ts";
import type { RequestContext, Withheld } from "../../request/context.ts";
import { decodedValue, inAuthorization, subprotocolsOf } from "../../secrets/sources.ts";
import type { IncomingRequest } from "../../util/http/incoming.ts";
import { basicCredentials, pairsOf } from "../../util/http/pairs.ts";
import { percentDecode } from "../../util/text.ts";
import type { Credential } from "./credential.ts";
import { matchesFormat } from "./token.ts";

const NO_AUTHORIZATION = new Map([["authorization", undefined]]);

/** A name as lenient servers read it: `API.KEY`, `api%5Fkey` and `api_key[]` may all be `api_key`. */
function looseName(name: string): string {
  return percentDecode(name)
    .toLowerCase()
    .replace(/\[.*|[^a-z\d]/gs, "");
}

/** The subprotocols that are left without a key and the entry that marks it. */
function withoutSubprotocols(
  request: IncomingRequest,
  sources: Source[],
  holdsKey: (entry: string) => boolean,
): string | undefined {
  const isMarker = (entry: string): boolean =>
    sources.some(({ kind, lowerName }) => kind === "protocol" && lowerName === entry.toLowerCase());
  const others = subprotocolsOf(request).filter((entry) => !isMarker(entry) && !holdsKey(entry));
  return others.join(", ") || undefined;
}

/** The request's query and headers without any copy of a verified key, in whichever sources its route lists. */
export function withoutKey({ request, route }: RequestContext, { token, source, method }: Credential): Withheld {
  const sources = route.auth.length === 1 ? method.from : route.auth.flatMap(({ from }) => from);
  if (sources.length === 1 && source.kind === "scheme") return { search: request.search, headers: NO_AUTHORIZATION };

  // Another key beside the one that counted must not reach the origin either.
  const isKey = (text: string): boolean =>
    text.includes(token) || (method.mode === "keys" && matchesFormat(method, text));
  const holdsKey = (value: string): boolean => {
    const last = value.split(" ").at(-1) ?? "";
    return [value, decodedValue(value), last, ...(basicCredentials(last) ?? [])].some(isKey);
  };
  const isListed = (kind: Source["kind"], name: string): boolean =>
    sources.some((listed) => listed.kind === kind && looseName(listed.name) === looseName(name));
  const isSource = (header: string): boolean =>
    (header === "authorization" && sources.some(inAuthorization)) || isListed("header", header);
  const without = (kind: Source["kind"], text: string, separator: string): string =>
    pairsOf(text, separator)
      .filter(([name, value]) => !(isListed(kind, name) && holdsKey(value)))
      .map(([, , piece]) => piece)
      .join(separator);

  const headers = new Map<string, string | undefined>();
  for (const [name, value] of request.headers) {
    if (name === "cookie") headers.set(name, without("cookie", value, ";").trim() || undefined);
    else if (name === "sec-websocket-protocol" && sources.some(({ kind }) => kind === "protocol"))
      headers.set(name, withoutSubprotocols(request, sources, holdsKey));
    else if (isSource(name) && holdsKey(value)) headers.set(name, undefined);
  }
  const query = without("query", request.search.slice(1), "&");
  if (query === request.search.slice(1)) return { search: request.search, headers };
  return { search: query === "" ? "" : `?${query}`, headers };
}

/** Keeps from the origin every cookie that the route takes as a credential, except one that holds `verified`. */
export function withholdCookies(ctx: RequestContext, verified?: string): void {
  const { request, route, withheld } = ctx;
  const cookie = withheld.headers.has("cookie") ? withheld.headers.get("cookie") : request.headers.get("cookie");
  const sources = route.auth.flatMap(({ from }) => from).filter(({ kind }) => kind === "cookie");
  const names = new Set(sources.map(({ name }) => looseName(name)));
  const kept = pairsOf(cookie ?? "", ";")
    .filter(([name, value]) => !names.has(looseName(name)) || value === verified || decodedValue(value) === verified)
    .map(([, , piece]) => piece);
  ctx.withhold({ headers: new Map([["cookie", kept.join(";").trim() || undefined]]) });
}
