import { declaredLength, type IncomingRequest } from "./incoming.ts";
import { overridesOf } from "./methods.ts";

/** The origin of the page that made the request, unless that is the gateway's own or no page says that it did. */
export function foreignPage({ headers, origin }: IncomingRequest): string | undefined {
  const page = headers.get("origin");
  // A page that sends no referrer names itself "null", and only the browser's own header then tells.
  const isOwn = page === origin || (page === "null" && headers.get("sec-fetch-site") === "same-origin");
  return isOwn ? undefined : page;
}

/** Whether an allow-list names a page, itself or by `https://*.example.com`. `"*"` names none. */
export function namesPage(origins: string[], page: string): boolean {
  return origins.some((allowed) => {
    const [scheme = "", domain] = allowed.split("*");
    if (domain === undefined || allowed === "*") return allowed === page && allowed !== "*";
    return (
      page.startsWith(scheme) &&
      page.endsWith(domain) &&
      /^[\w-]+(\.[\w-]+)*$/.test(page.slice(scheme.length, -domain.length))
    );
  });
}

/** The method that a CORS preflight asks about, or `undefined` for any other request. */
export function preflightMethod({ method, headers }: IncomingRequest): string | undefined {
  if (method !== "OPTIONS" || !headers.has("origin")) return undefined;
  return headers.get("access-control-request-method")?.toUpperCase();
}

/** Whether a preflight may go to the origin without a key. With a body or another method named, it is no browser's. */
export function isPlainPreflight(request: IncomingRequest): boolean {
  return preflightMethod(request) !== undefined && declaredLength(request) === 0 && overridesOf(request).length === 0;
}
