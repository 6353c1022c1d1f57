import type { Source } from "../../config/auth-schema.ts";
import type { RequestContext } from "../../request/context.ts";
import { valuesIn } from "../../secrets/sources.ts";
import { foreignPage, namesPage } from "../../util/http/browsers.ts";
import { overridesOf, SAFE_METHODS } from "../../util/http/methods.ts";

/**
 * Whether another site made a browser send this request. A browser adds cookies by itself, so `"*"` does not count as
 * leave, and neither does the lack of an `Origin`: an image or a script has none.
 */
function isCrossSite({ request, route }: RequestContext): boolean {
  const { cors } = route;
  const { headers, method } = request;
  if (cors === "pass") return false;
  const isListed = (page: string | undefined): boolean =>
    cors !== undefined && page !== undefined && namesPage(cors.origins, page);
  const page = foreignPage(request);
  if (page !== undefined) return !isListed(page);
  if (!/^(cross|same)-site$/.test(headers.get("sec-fetch-site") ?? "")) return false;
  // A link that the user follows must work, as it does under SameSite=Lax, but it may not cost them credits.
  const isRead = method === "GET" && overridesOf(request).every((override) => SAFE_METHODS.has(override));
  const isLink = isRead && headers.get("sec-fetch-dest") === "document" && route.cost === 0;
  return !isLink && !isListed(URL.parse(headers.get("referer") ?? "")?.origin);
}

/** Whether a request has a cookie that its route takes as a credential, and was sent by another site. */
export function hasForgedCookie(ctx: RequestContext): boolean {
  if (!ctx.request.headers.has("cookie")) return false;
  const isSent = (source: Source): boolean => source.kind === "cookie" && valuesIn(ctx.request, source).length > 0;
  return ctx.route.auth.some(({ from }) => from.some(isSent)) && isCrossSite(ctx);
}
