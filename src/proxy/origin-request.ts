import { foldPath } from "../paths/path.ts";
import type { RequestContext } from "../request/context.ts";
import { withoutEnvelopePreference } from "../request/prefer.ts";
import { readableCodings } from "../util/codings.ts";
import { percentDecode } from "../util/text.ts";
import { onOrigin, publicPrefix } from "./addresses.ts";

const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(authorization|authenticate|connection)|te|trailer|transfer-encoding|upgrade)$/;
// With underscores too, which CGI-style servers take for dashes.
const OURS_TO_SET =
  /^(host|expect|forwarded|true[-_]client[-_]ip|x[-_](gateway[-_].*|forwarded[-_].*|request[-_]id|correlation[-_]id|(real|client)[-_]ip|(original|rewrite)[-_]ur[li]))$/;

const VIA = "1.1 envelope-gateway";

/** The headers that `Connection` marks as being for this hop alone. */
export function connectionOptions(connection: string | null | undefined): string[] {
  return (
    connection
      ?.toLowerCase()
      .split(",")
      .map((name) => name.trim())
      .filter((name) => /^[\w-]+$/.test(name)) ?? []
  );
}

/** Percent-encodes whatever is not visible ASCII, so that any text is safe in a header and can be read back. */
function headerText(text: string): string {
  return text.toWellFormed().replace(/[^!-$&-~]+/g, encodeURIComponent);
}

export function originUrl({ route, path, request, withoutKey }: RequestContext): string {
  return onOrigin(route.origin, path) + (withoutKey ?? request).search;
}

/** Whether the answer may have to be decoded and sent on: to examine it, to turn its addresses, or to replay it. */
function readsAnswer({ route, request }: RequestContext): boolean {
  const isStored = route.idempotency !== undefined && request.headers.has("idempotency-key");
  return route.rewriteErrors === "opt-in" || route.origin.rewriteUrls || isStored;
}

/** A `Destination` on the gateway as an address on the origin, if it is under the same route. Any other stays. */
function originDestination(destination: string, ctx: RequestContext): string {
  const { request, route, config, mount } = ctx;
  const target = URL.parse(destination, request.origin);
  if (target?.origin !== request.origin || !`${target.pathname}/`.startsWith(`${mount}/`)) return destination;
  const path = target.pathname.slice(mount.length);
  const sameRoute = config.table.find(foldPath(path), request.method)?.route === route && !route.tenantParam;
  return sameRoute ? onOrigin(route.origin, path) : destination;
}

export function originHeaders(ctx: RequestContext): Record<string, string> {
  const { request, route, caller, id } = ctx;
  const headers = new Map(request.headers);
  const websocket = headers.get("upgrade")?.toLowerCase() === "websocket";
  const address = headers.get("cf-connecting-ip");
  for (const name of connectionOptions(headers.get("connection"))) headers.delete(name);
  for (const name of headers.keys()) if (HOP_BY_HOP.test(name) || OURS_TO_SET.test(name)) headers.delete(name);
  for (const [name, value] of ctx.withoutKey?.headers ?? []) {
    if (value === undefined) headers.delete(name);
    else if (headers.has(name)) headers.set(name, value);
  }
  if (websocket) headers.set("upgrade", "websocket");
  // Bypassing the edge cache adds `no-cache` where this header is absent, and origins then refuse to answer 304.
  if (!headers.has("cache-control")) headers.set("cache-control", "max-age=0");
  const prefer = withoutEnvelopePreference(headers.get("prefer") ?? "");
  if (prefer === "") headers.delete("prefer");
  else headers.set("prefer", prefer);
  const accepted = headers.get("accept-encoding");
  if (accepted !== undefined && readsAnswer(ctx)) headers.set("accept-encoding", readableCodings(accepted));
  headers.set("x-request-id", id);
  if (address !== undefined) headers.set("x-forwarded-for", address);
  headers.set("x-forwarded-host", request.host);
  headers.set("x-forwarded-proto", request.origin.slice(0, request.origin.indexOf(":")));
  const prefix = publicPrefix(ctx);
  if (prefix !== "") headers.set("x-forwarded-prefix", headerText(percentDecode(prefix)));
  const via = headers.get("via");
  headers.set("via", via === undefined ? VIA : `${via}, ${VIA}`);
  // WebDAV names the target of a MOVE or a COPY by its address, and refuses one on another host.
  const destination = headers.get("destination");
  if (destination !== undefined) headers.set("destination", originDestination(destination, ctx));
  // The gateway made the tag weak when it changed the body, and a weak one would fail this condition.
  const ifMatch = route.origin.rewriteUrls ? headers.get("if-match") : undefined;
  if (ifMatch !== undefined) headers.set("if-match", ifMatch.replaceAll('W/"', '"'));
  if (caller?.identity) {
    const { account, keyId, scopes } = caller.identity;
    headers.set("x-gateway-account", headerText(account));
    headers.set("x-gateway-scopes", scopes.map(headerText).join(" "));
    if (keyId !== undefined) headers.set("x-gateway-key-id", keyId);
  }
  for (const [name, value] of route.origin.headers) headers.set(name, value);
  // Of the forms that `fetch` takes, it reads a plain object fastest.
  return Object.fromEntries(headers);
}
