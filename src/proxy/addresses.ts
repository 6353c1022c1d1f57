import type { Origin } from "../config/route.ts";
import { dropSegments, foldPath } from "../paths/path.ts";
import type { RequestContext } from "../request/context.ts";

function stripsPrefix({ stripSegments }: Origin, path: string): boolean {
  if (stripSegments.length === 0) return false;
  const segments = foldPath(path);
  return stripSegments.every((segment, index) => segment === segments[index]?.folded);
}

/** The origin's address for a path below the gateway's mount. */
export function onOrigin(origin: Origin, path: string): string {
  const rest = stripsPrefix(origin, path) ? dropSegments(path, origin.stripSegments.length) : path;
  // Joined as text: resolving `//host/x` against the origin would change the host.
  return origin.root + (origin.basePath + rest || "/");
}

/** The part of the gateway's path that the origin does not see: the mount, and any prefix that was stripped. */
export function publicPrefix({ route: { origin }, mount, path }: RequestContext): string {
  return mount + (stripsPrefix(origin, path) ? origin.stripPrefix : "");
}

function isBelow(path: string, folder: string): boolean {
  return `${path}/`.startsWith(`${folder}/`);
}

/** The gateway's path for one on the origin. `prefixed` says that the origin may have added `X-Forwarded-Prefix` itself. */
function publicPath(path: string, ctx: RequestContext, prefixed: boolean): string {
  const { basePath } = ctx.route.origin;
  const prefix = publicPrefix(ctx);
  if (!isBelow(path, basePath) || (prefixed && basePath === "" && prefix !== "" && isBelow(path, prefix))) return path;
  return prefix + path.slice(basePath.length) || "/";
}

/** Turns an address on the origin into the gateway's address for the same thing. Any other stays as it is. */
export function publicLocation(location: string, ctx: RequestContext): string {
  const { request, route } = ctx;
  const target = /^(https?:)?\/\/|^\//i.test(location) ? URL.parse(location, route.origin.root) : null;
  if (target?.host !== route.origin.host) return location;
  const absolute = !/^\/(?!\/)/.test(location);
  const pathname = publicPath(target.pathname, ctx, !absolute || target.host === request.host);
  return (absolute || pathname.startsWith("//") ? request.origin : "") + pathname + target.search + target.hash;
}

/** Turns each target of a `Link` header (RFC 8288). Angle brackets in a quoted parameter are none. */
export function publicLinks(links: string, ctx: RequestContext): string {
  return links.replace(/"(?:[^"\\]|\\.)*"|<([^<>]*)>/g, (whole, target?: string) =>
    // A template's braces must stay as they are, so only what stands before them is parsed.
    target === undefined ? whole : `<${target.replace(/^[^{]+/, (start) => publicLocation(start, ctx))}>`,
  );
}

/** Turns a `Set-Cookie`'s `Domain` and `Path`, so that the browser keeps the cookie and sends it back to the gateway. */
export function publicCookie(cookie: string, ctx: RequestContext): string {
  const { origin } = ctx.route;
  const [gateway, theirs] = [ctx.request.host, origin.host].map((host) => host.replace(/:\d+$/, ""));
  return cookie.replace(/(;\s*(domain|path)\s*=\s*)([^;]*)/gi, (whole, start: string, name: string, value: string) => {
    const text = value.trim();
    if (name.toLowerCase() === "domain") {
      const covers = (host = ""): boolean => `.${host}`.endsWith(`.${text.toLowerCase().replace(/^\./, "")}`);
      return covers(theirs) && !covers(gateway) ? start + gateway : whole;
    }
    // "/" covers every path of the gateway as it is, and a `__Host-` cookie may have no other.
    if (text === "/" || !text.startsWith("/")) return whole;
    const coversBase = origin.basePath.length > text.length && isBelow(origin.basePath, text.replace(/\/$/, ""));
    return start + publicPath(coversBase ? origin.basePath : text, ctx, true);
  });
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
