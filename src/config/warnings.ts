import type { ErrorOptions } from "../errors/catalog.ts";
import { groupBy } from "../util/maps.ts";
import { type AuthMethod, type JwtMethod, keySourceOf } from "./auth-schema.ts";
import type { Origin, Route } from "./route.ts";
import type { RouteTable } from "./table.ts";

/** Cloudflare answers 524 for an origin that is silent for this long, unless the zone has raised it. */
const PROXY_READ_TIMEOUT_MS = 125_000;

export interface ConfigWarning {
  /** The config key. */
  place: string;
  message: string;
}

function hostWarning({ root, service }: Origin): string | undefined {
  const { hostname } = new URL(root);
  if (service || /^(127\.[\d.]+|\[::1\])$/.test(hostname)) return undefined;
  if (/^[\d.]+$|^\[/.test(hostname))
    return `${hostname} is a bare IP address, which Cloudflare refuses to call (error 1003); give the origin a hostname`;
  if (!/\.workers\.dev\.?$/.test(hostname)) return undefined;
  return `${hostname} is a Worker; in the same account it needs a service binding (origin.service), or Cloudflare refuses the call (error 1042)`;
}

function headerWarning({ headers }: Origin): string | undefined {
  if (!headers.some(([name]) => name === "host")) return undefined;
  return "Host is ignored, since the origin always gets the host of its URL; put that hostname in origin.url";
}

function cookieWarning({ cors, auth }: Route): string | undefined {
  if (cors !== "pass" || !auth.some(({ from }) => from.some(({ kind }) => kind === "cookie"))) return undefined;
  return 'under "pass", any site\'s page can make a browser send the cookie that auth reads; list your pages in cors.origins, or set the cookie with SameSite';
}

function timeoutWarning({ timeoutMs, origin }: Route): string | undefined {
  if (timeoutMs <= PROXY_READ_TIMEOUT_MS || origin.service) return undefined;
  return "Cloudflare ends a silent origin after 125 s (error 524) unless an Enterprise zone raises that, so a longer timeout has no effect";
}

function issuerWarning(methods: AuthMethod[]): string | undefined {
  const jwtMethods = methods.filter((method) => method.mode === "jwt");
  const spaces = groupBy(jwtMethods, ({ accountPrefix }) => accountPrefix);
  const isShared = (space: JwtMethod[]): boolean =>
    new Set(space.flatMap((method) => method.issuer ?? [keySourceOf(method)])).size > 1;
  if (![...spaces.values()].some(isShared)) return undefined;
  return "several JWT issuers share one space of accounts, so equal subjects share limits, plans and credits; give each a method with its own accountPrefix";
}

function fallbackWarning(routes: Route[]): string | undefined {
  const withFallback = routes.filter(({ origin }) => origin.fallback);
  const byFallback = groupBy(withFallback, ({ origin }) => origin.fallback?.root);
  const isIdle = (users: Route[]): boolean => users.every(({ retries, origin }) => retries === 0 && !origin.breaker);
  if (![...byFallback.values()].some(isIdle)) return undefined;
  return "it takes no traffic without retry or origin.breaker; set one of them";
}

function strictWarning(routes: Route[], { strict }: ErrorOptions): string | undefined {
  if (!strict || routes.some(({ rewriteErrors }) => rewriteErrors === true)) return undefined;
  return "it applies only to envelopes, and on every route an error keeps its own shape; set rewriteErrors: true, on a route with no protocol";
}

function audienceWarning({ isMcp, auth }: Route): string | undefined {
  if (!isMcp || !auth.some((method) => method.mode === "jwt" && method.issuer && !method.audience)) return undefined;
  return "an MCP server without an audience accepts tokens that its issuer made for any other service; set audience to the server's address";
}

/** What is allowed and probably not meant. A released config must keep loading, so none of these is an error. */
export function findWarnings({ proxied }: RouteTable, errors: ErrorOptions = {}): ConfigWarning[] {
  const byMessage = new Map<string, ConfigWarning>();
  const warn = (place: string, message: string | undefined): void => {
    if (message) byMessage.set(message, { place, message });
  };
  for (const route of proxied) {
    const { origin } = route;
    warn("origin", hostWarning(origin));
    warn("origin.fallback", origin.fallback && hostWarning(origin.fallback));
    warn("origin.headers", headerWarning(origin));
    warn("cors", cookieWarning(route));
    warn("auth.audience", audienceWarning(route));
    warn("timeout", timeoutWarning(route));
  }
  warn("origin.fallback", fallbackWarning(proxied));
  warn("errors.strict", strictWarning(proxied, errors));
  warn("auth", issuerWarning([...new Set(proxied.flatMap((route) => route.auth))]));
  return [...byMessage.values()];
}
