import type { AllowList } from "../../config/schema.ts";
import type { IncomingRequest } from "./incoming.ts";

/** The origin of the page that made the request, unless that is the gateway's own or no page says that it did. */
export function foreignPage({ headers, origin }: IncomingRequest): string | undefined {
  const page = headers.get("origin");
  // A page that sends no referrer names itself "null", and only the browser's own header then tells.
  const isOwn = page === origin || (page === "null" && headers.get("sec-fetch-site") === "same-origin");
  return isOwn ? undefined : page;
}

/** Whether an allow-list names a page, itself or by `https://*.example.com`. `"*"` names none. */
export function namesPage({ origins }: AllowList, page: string): boolean {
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
