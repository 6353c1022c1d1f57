import type { Origin } from "../config/route.ts";
import { dropSegments, foldPath } from "../paths/path.ts";
import type { RequestContext } from "../request/context.ts";
import { withoutEnvelopePreference } from "../request/prefer.ts";
import { readableCodings } from "../util/codings.ts";

const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(authorization|authenticate|connection)|te|trailer|transfer-encoding|upgrade)$/;
// With underscores too, which CGI-style servers take for dashes.
const OURS_TO_SET =
  /^(host|expect|forwarded|true[-_]client[-_]ip|x[-_](gateway[-_].*|forwarded[-_].*|request[-_]id|correlation[-_]id|(real|client)[-_]ip|(original|rewrite)[-_]ur[li]))$/;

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

export function stripsPrefix({ stripSegments }: Origin, path: string): boolean {
  if (stripSegments.length === 0) return false;
  const segments = foldPath(path);
  return stripSegments.every((segment, index) => segment === segments[index]?.folded);
}

export function originUrl({ route: { origin }, path, request }: RequestContext): string {
  const rest = stripsPrefix(origin, path) ? dropSegments(path, origin.stripSegments.length) : path;
  // Joined as text: resolving `//host/x` against the origin would change the host.
  return origin.root + (origin.basePath + rest || "/") + request.search;
}

export function originHeaders({ request, route, caller, id }: RequestContext): Record<string, string> {
  const headers = new Map(request.headers);
  const websocket = headers.get("upgrade")?.toLowerCase() === "websocket";
  const address = headers.get("cf-connecting-ip");
  for (const name of connectionOptions(headers.get("connection"))) headers.delete(name);
  for (const name of headers.keys()) if (HOP_BY_HOP.test(name) || OURS_TO_SET.test(name)) headers.delete(name);
  if (websocket) headers.set("upgrade", "websocket");
  // Bypassing the edge cache adds `no-cache` where this header is absent, and origins then refuse to answer 304.
  if (!headers.has("cache-control")) headers.set("cache-control", "max-age=0");
  const prefer = withoutEnvelopePreference(headers.get("prefer") ?? "");
  if (prefer === "") headers.delete("prefer");
  else headers.set("prefer", prefer);
  // An error that is passed on must be examined, and a stored answer decoded for a retry that accepts no coding.
  const accepted = headers.get("accept-encoding");
  if (
    accepted !== undefined &&
    (route.rewriteErrors === "opt-in" || (route.idempotency && headers.has("idempotency-key")))
  )
    headers.set("accept-encoding", readableCodings(accepted));
  headers.set("x-request-id", id);
  if (address !== undefined) headers.set("x-forwarded-for", address);
  headers.set("x-forwarded-host", request.host);
  headers.set("x-forwarded-proto", request.origin.slice(0, request.origin.indexOf(":")));
  if (caller?.withholdKey) headers.delete("authorization");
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
