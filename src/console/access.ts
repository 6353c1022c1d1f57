import type { MiddlewareHandler } from "hono";
import { secureHeaders } from "hono/secure-headers";
import { timingSafeEqual } from "hono/utils/buffer";

const SELF = ["'self'"];
const NONE = ["'none'"];

export const strictHeaders = secureHeaders({
  contentSecurityPolicy: {
    defaultSrc: NONE,
    scriptSrc: SELF,
    styleSrc: SELF,
    imgSrc: SELF,
    formAction: SELF,
    baseUri: NONE,
    frameAncestors: NONE,
  },
  // Under "no-referrer", a browser would send a form with `Origin: null`.
  referrerPolicy: "same-origin",
  strictTransportSecurity: false,
  xFrameOptions: "DENY",
});

/**
 * Lets in only the operator's own browser. The secret is in the path and not in a cookie, which a browser would send to
 * every other port of this machine too.
 */
export function onlyOperator(secret: string, port: number): MiddlewareHandler {
  // Any other name is a site that has pointed its DNS at this machine.
  const hosts = ["127.0.0.1", "localhost"].map((name) => new URL(`http://${name}:${port}`).host);
  return async (c, next) => {
    const host = c.req.header("host") ?? "";
    const origin = c.req.header("origin");
    const isRead = c.req.method === "GET" || c.req.method === "HEAD";
    const isOwnPage = origin === undefined ? isRead : origin === `http://${host}`;
    const hasSecret = await timingSafeEqual(c.req.path.split("/")[1] ?? "", secret);
    c.header("cache-control", "no-store");
    if (hosts.includes(host) && isOwnPage && hasSecret) return next();
    return c.text("Open the address that the console printed when it started. Each run has its own.", 403);
  };
}
