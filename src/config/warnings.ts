import { groupBy } from "../util/group-by.ts";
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

function routeWarnings({
  origin,
  timeoutMs,
  cors,
  auth,
}: Route): [place: string, message: string | false | undefined][] {
  return [
    ["origin", hostWarning(origin)],
    ["origin.fallback", origin.fallback && hostWarning(origin.fallback)],
    [
      "origin.headers",
      origin.headers.some(([name]) => name === "host") &&
        "Host is ignored, since the origin always gets the host of its URL; put that hostname in origin.url",
    ],
    [
      "cors",
      cors === "pass" &&
        auth.some(({ from }) => from.some(({ kind }) => kind === "cookie")) &&
        'under "pass", any site\'s page can make a browser send the cookie that auth reads; list your pages in cors.origins, or set the cookie with SameSite',
    ],
    [
      "timeout",
      timeoutMs > PROXY_READ_TIMEOUT_MS &&
        !origin.service &&
        "Cloudflare ends a silent origin after 125 s (error 524) unless an Enterprise zone raises that, so a longer timeout has no effect",
    ],
  ];
}

function issuerWarning(methods: AuthMethod[]): string | undefined {
  const spaces = groupBy(
    methods.filter((method) => method.mode === "jwt"),
    ({ accountPrefix }) => accountPrefix,
  );
  const isShared = (space: JwtMethod[]): boolean =>
    new Set(space.flatMap((method) => method.issuer ?? [keySourceOf(method)])).size > 1;
  if (![...spaces.values()].some(isShared)) return undefined;
  return "several JWT issuers share one space of accounts, so equal subjects share limits, plans and credits; give each a method with its own accountPrefix";
}

function fallbackWarning(routes: Route[]): string | undefined {
  const byFallback = groupBy(
    routes.filter(({ origin }) => origin.fallback),
    ({ origin }) => origin.fallback?.root,
  );
  const isIdle = (users: Route[]): boolean => users.every(({ retries, origin }) => retries === 0 && !origin.breaker);
  return [...byFallback.values()].some(isIdle)
    ? "it takes no traffic without retry or origin.breaker; set one of them"
    : undefined;
}

/** What is allowed and probably not meant. A released config must keep loading, so none of these is an error. */
export function findWarnings({ proxied }: RouteTable): ConfigWarning[] {
  const methods = [...new Set(proxied.flatMap((route) => route.auth))];
  const found = [
    ...proxied.flatMap(routeWarnings),
    ["origin.fallback", fallbackWarning(proxied)] as const,
    ["auth", issuerWarning(methods)] as const,
  ];
  const warnings = found.flatMap(([place, message]) => (message ? [{ place, message }] : []));
  return [...new Map(warnings.map((warning) => [warning.message, warning])).values()];
}
