import type { IncomingRequest } from "./incoming.ts";
import { mediaTypeOf } from "./media.ts";

const SIMPLE_METHODS = ["GET", "HEAD", "POST"];
const SIMPLE_TYPES = ["application/x-www-form-urlencoded", "multipart/form-data", "text/plain"];
/** What a page may set without asking, what its browser sets, and what proxies add on the way. */
const UNASKED =
  /^(accept(-.*)?|content-(language|length|type)|range|cache-control|connection|cookie|dnt|host|if-(modified-since|none-match|range)|origin|pragma|priority|referer|save-data|te|transfer-encoding|upgrade(-insecure-requests)?|user-agent|sec-.*|access-control-request-.*|cdn-loop|cf-.*|forwarded|true-client-ip|via|x-forwarded-.*|x-real-ip)$/;

/** Whether a browser would ask before it let another site's page send this request (Fetch, "CORS-preflight fetch"). */
export function needsPreflight({ method, headers }: IncomingRequest): boolean {
  const type = mediaTypeOf(headers.get("content-type"));
  if (!SIMPLE_METHODS.includes(method) || (type && !SIMPLE_TYPES.includes(type))) return true;
  return [...headers].some(([name]) => !UNASKED.test(name));
}
