import type { RequestContext } from "../request/context.ts";
import { foreignPage, namesPage } from "../request/pages.ts";

/**
 * Whether another site made a browser send this request. A browser adds cookies by itself, so `"*"` does not count as
 * leave, and neither does the lack of an `Origin`: an image or a script has none.
 */
export function isForged({ request, route }: RequestContext): boolean {
  const { cors } = route;
  const { headers, method } = request;
  if (cors === "pass") return false;
  const isListed = (page: string | undefined): boolean =>
    cors !== undefined && page !== undefined && namesPage(cors, page);
  const page = foreignPage(request);
  if (page !== undefined) return !isListed(page);
  if (!/^(cross|same)-site$/.test(headers.get("sec-fetch-site") ?? "")) return false;
  // A link that the user follows must work, as it does under SameSite=Lax, but it may not cost them credits.
  const isLink = method === "GET" && headers.get("sec-fetch-dest") === "document" && route.cost === 0;
  return !isLink && !isListed(URL.parse(headers.get("referer") ?? "")?.origin);
}
