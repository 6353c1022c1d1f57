import type { RequestContext } from "../../request/context.ts";
import { publicCookie, publicLinks, publicLocation, withPublicAddresses } from "./addresses.ts";
import { connectionOptions } from "./origin-request.ts";

/** Behind Cloudflare Access, these would let their holder reach the origin without the gateway. */
const ACCESS_COOKIE = /^\s*CF_(Authorization|Binding|AppSession)\s*=/i;

/** These name the origin as a site that may do something, and do not lead to it. */
const POLICY = /^(access-control-|timing-allow-origin|content-security-policy|permissions-policy)/;

function speaksForGateway(name: string, { route }: RequestContext): boolean {
  return name.startsWith("x-gateway-") || (name === "idempotent-replay" && route.idempotency !== undefined);
}

function publicValue(name: string, value: string, ctx: RequestContext): string {
  if (name.endsWith("location")) return publicLocation(value, ctx);
  if (name === "link") return publicLinks(value, ctx);
  if (name === "refresh")
    return value.replace(
      /^([\d.\s]*[;,]\s*(?:url\s*=\s*)?["']?)([^"']*)/i,
      (_, start, url) => start + publicLocation(url, ctx),
    );
  return value.includes("//") && !POLICY.test(name) ? withPublicAddresses(value, ctx) : value;
}

function adaptCookies(headers: Headers, ctx: RequestContext): void {
  // Only a token that the gateway itself added earns an Access cookie that is not the caller's own.
  const isLocked = ctx.route.origin.headers.length > 0;
  const sent = headers.getSetCookie();
  const cookies = sent
    .filter((cookie) => !(isLocked && ACCESS_COOKIE.test(cookie)))
    .map((cookie) => publicCookie(cookie, ctx));
  if (sent.every((cookie, index) => cookie === cookies[index])) return;
  headers.delete("set-cookie");
  for (const cookie of cookies) headers.append("set-cookie", cookie);
}

/**
 * Makes the origin's headers fit for the caller: for this hop, with the gateway's addresses, and without the origin's
 * lock. Only what changes is written, since writing a header loses any bytes that are not UTF-8.
 */
export function adaptHeaders(headers: Headers, status: number, ctx: RequestContext): void {
  const changes: [name: string, value?: string][] = [];
  let hasCookies = false;
  headers.forEach((value, name) => {
    if (name === "set-cookie") hasCookies = true;
    else if (speaksForGateway(name, ctx)) changes.push([name]);
    else if (name === "connection" && status !== 101)
      for (const option of [name, ...connectionOptions(value)]) changes.push([option]);
    else {
      const turned = publicValue(name, value, ctx);
      if (turned !== value) changes.unshift([name, turned]);
    }
  });
  for (const [name, value] of changes) {
    if (value === undefined) headers.delete(name);
    else headers.set(name, value);
  }
  if (ctx.route.costHeader) headers.delete(ctx.route.costHeader);
  if (hasCookies) adaptCookies(headers, ctx);
}

/** The origin's answer with this body and adapted headers. A fetched response's headers cannot be changed, but a copy's can. */
export function adaptedCopy(response: Response, body: BodyInit | null, ctx: RequestContext): Response {
  const copy = new Response(body, response);
  adaptHeaders(copy.headers, response.status, ctx);
  return copy;
}
