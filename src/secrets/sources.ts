import type { Source } from "../config/auth-schema.ts";
import type { IncomingRequest } from "../util/http/incoming.ts";
import { pairsOf } from "../util/http/pairs.ts";
import { percentDecode } from "../util/text.ts";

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
