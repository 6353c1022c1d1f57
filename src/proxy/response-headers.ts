import type { RequestContext } from "../request/context.ts";
import { publicCookie, publicLinks, publicLocation } from "./addresses.ts";
import { connectionOptions } from "./origin-request.ts";

/** Behind Cloudflare Access, these would let their holder reach the origin without the gateway. */
const ACCESS_COOKIE = /^\s*CF_(Authorization|Binding|AppSession)\s*=/i;

/** Makes the origin's headers fit for the caller: for this hop, with the gateway's addresses, and without the origin's lock. */
export function adaptHeaders(headers: Headers, status: number, ctx: RequestContext): void {
  const connection = status === 101 ? null : headers.get("connection");
  if (connection !== null) for (const name of ["connection", ...connectionOptions(connection)]) headers.delete(name);
  for (const name of ["location", "content-location"]) {
    const location = headers.get(name);
    if (location !== null) headers.set(name, publicLocation(location, ctx));
  }
  const links = headers.get("link");
  if (links !== null) headers.set("link", publicLinks(links, ctx));
  if (!headers.has("set-cookie")) return;
  // Only a token that the gateway itself added earns an Access cookie that is not the caller's own.
  const isLocked = ctx.route.origin.headers.length > 0;
  const cookies = headers.getSetCookie().filter((cookie) => !(isLocked && ACCESS_COOKIE.test(cookie)));
  headers.delete("set-cookie");
  for (const cookie of cookies) headers.append("set-cookie", publicCookie(cookie, ctx));
}

/** The origin's answer with this body and adapted headers. A fetched response's headers cannot be changed, but a copy's can. */
export function adaptedCopy(response: Response, body: BodyInit | null, ctx: RequestContext): Response {
  const copy = new Response(body, response);
  adaptHeaders(copy.headers, response.status, ctx);
  return copy;
}
