import type { Origin } from "../config/route.ts";
import type { RequestContext } from "../request/context.ts";
import { stripsPrefix } from "./origin-request.ts";

/** The part of the gateway's path that the origin does not see: the mount, and any prefix that was stripped. */
export function publicPrefix({ route: { origin }, mount, path }: RequestContext): string {
  return mount + (stripsPrefix(origin, path) ? origin.stripPrefix : "");
}

/** Turns an address on the origin into the gateway's address for the same thing. Any other stays as it is. */
export function publicLocation(location: string, ctx: RequestContext): string {
  const {
    request,
    route: { origin },
  } = ctx;
  const target = /^(https?:)?\/\/|^\//i.test(location) ? URL.parse(location, origin.root) : null;
  if (target?.host !== origin.host) return location;
  const absolute = !/^\/(?!\/)/.test(location);
  const inBase = `${target.pathname}/`.startsWith(`${origin.basePath}/`);
  const prefix = publicPrefix(ctx);
  const pathname = inBase ? prefix + target.pathname.slice(origin.basePath.length) || "/" : target.pathname;
  return (absolute || pathname.startsWith("//") ? request.origin : "") + pathname + target.search + target.hash;
}

/** Matches an absolute address on the origin as far as its base path, with slashes as they are or as JSON escapes them. */
export function addressPattern({ host, basePath }: Origin): RegExp {
  const slash = String.raw`(?:\\?/|\\u002f)`;
  const quote = (text: string): string => text.replace(/[^\w/]/g, "\\$&").replaceAll("/", slash);
  const base = basePath === "" ? "()" : `(${quote(basePath)}(?![\\w.~%-]))?`;
  return new RegExp(`https?:(${slash})${slash}${quote(host)}(?::(?:80|443))?(?![\\w@:-]|\\.\\w)${base}`, "gi");
}

/** What stands in place of a match of `addressPattern`, whose groups are its first slash and its base path. */
export function publicAddress(ctx: RequestContext, slash: string, base: string | undefined): string {
  return (ctx.request.origin + (base === undefined ? "" : publicPrefix(ctx))).replaceAll("/", slash);
}

/** Turns each address on the origin in a text into the gateway's. */
export function withPublicAddresses(text: string, ctx: RequestContext): string {
  const { origin } = ctx.route;
  if (!text.includes(origin.host) || origin.host === ctx.request.host) return text;
  return text.replace(addressPattern(origin), (_, slash: string, base?: string) => publicAddress(ctx, slash, base));
}
