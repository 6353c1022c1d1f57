import type { Call } from "../call.ts";
import type { Origin } from "../config/route.ts";
import { dropSegments, foldPath } from "../routing/path.ts";

const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(authorization|authenticate|connection)|te|trailer|transfer-encoding|upgrade)$/;
// With underscores too, which CGI-style servers take for dashes.
const OURS_TO_SET =
  /^(host|expect|forwarded|true[-_]client[-_]ip|x[-_](gateway[-_].*|forwarded[-_].*|request[-_]id|correlation[-_]id|(real|client)[-_]ip|(original|rewrite)[-_]ur[li]))$/;

/** Removes the headers that are about one connection, and any that `also` matches. */
export function dropHopByHop(headers: Headers, also?: RegExp): void {
  const named = headers
    .get("connection")
    ?.toLowerCase()
    .split(",")
    .map((name) => name.trim());
  for (const name of [...headers.keys()]) {
    if (HOP_BY_HOP.test(name) || also?.test(name) || named?.includes(name)) headers.delete(name);
  }
}

/** Percent-encodes whatever is not visible ASCII, so that any text is safe in a header and can be read back. */
function headerText(text: string): string {
  return text.toWellFormed().replace(/[^!-$&-~]+/g, encodeURIComponent);
}

export function stripsPrefix({ stripSegments }: Origin, path: string): boolean {
  if (stripSegments.length === 0) return false;
  const segments = foldPath(path);
  return stripSegments.every((segment, index) => segment === segments[index]?.folded);
}

export function originUrl({ route: { origin }, path, request }: Call): string {
  const rest = stripsPrefix(origin, path) ? dropSegments(path, origin.stripSegments.length) : path;
  const query = request.url.indexOf("?");
  // Joined as text: resolving `//host/x` against the origin would change the host.
  return origin.root + (origin.basePath + rest || "/") + (query < 0 ? "" : request.url.slice(query));
}

export function originHeaders({ request, route, caller, url, id }: Call): Headers {
  const headers = new Headers(request.headers);
  const websocket = headers.get("upgrade")?.toLowerCase() === "websocket";
  const address = headers.get("cf-connecting-ip");
  dropHopByHop(headers, OURS_TO_SET);
  if (websocket) headers.set("upgrade", "websocket");
  // Bypassing the edge cache adds `no-cache` where this header is absent, and origins then refuse to answer 304.
  if (!headers.has("cache-control")) headers.set("cache-control", "max-age=0");
  headers.set("x-request-id", id);
  if (address !== null) headers.set("x-forwarded-for", address);
  headers.set("x-forwarded-host", url.host);
  headers.set("x-forwarded-proto", url.protocol.slice(0, -1));
  if (caller?.withholdKey) headers.delete("authorization");
  if (caller?.identity) {
    const { account, keyId, scopes } = caller.identity;
    headers.set("x-gateway-account", headerText(account));
    headers.set("x-gateway-scopes", scopes.map(headerText).join(" "));
    if (keyId !== undefined) headers.set("x-gateway-key-id", keyId);
  }
  for (const [name, value] of route.origin.headers) headers.set(name, value);
  return headers;
}
