import type { RequestContext } from "../request/context.ts";
import { stripsPrefix } from "./origin-request.ts";

/** Turns an address on the origin into the gateway's address for the same thing. Any other stays as it is. */
export function publicLocation(location: string, { route: { origin }, request, mount, path }: RequestContext): string {
  const target = /^(https?:)?\/\/|^\//i.test(location) ? URL.parse(location, origin.root) : null;
  if (target?.host !== origin.host) return location;
  const absolute = !/^\/(?!\/)/.test(location);
  const inBase = `${target.pathname}/`.startsWith(`${origin.basePath}/`);
  const prefix = mount + (stripsPrefix(origin, path) ? origin.stripPrefix : "");
  const pathname = inBase ? prefix + target.pathname.slice(origin.basePath.length) || "/" : target.pathname;
  return (absolute || pathname.startsWith("//") ? request.origin : "") + pathname + target.search + target.hash;
}
