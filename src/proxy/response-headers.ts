import type { RequestContext } from "../request/context.ts";
import { publicLocation } from "./addresses.ts";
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
  // Only a token that the gateway itself added earns the cookie. A caller's own token may.
  if (ctx.route.origin.headers.length === 0 || !headers.has("set-cookie")) return;
  const cookies = headers.getSetCookie().filter((cookie) => !ACCESS_COOKIE.test(cookie));
  headers.delete("set-cookie");
  for (const cookie of cookies) headers.append("set-cookie", cookie);
}

/** The origin's answer with this body and adapted headers. A fetched response's headers cannot be changed, but a copy's can. */
export function adaptedCopy(response: Response, body: BodyInit | null, ctx: RequestContext): Response {
  const copy = new Response(body, response);
  adaptHeaders(copy.headers, response.status, ctx);
  return copy;
}
