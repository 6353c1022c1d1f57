// What a config means, by the manual. It shares no code with the gateway, so that the two cannot share a mistake.
import { SCOPE } from "./config.js";
import { keyOf } from "./scenario.js";

function matches(pattern, path) {
  const source = pattern.replace(/:\w+/g, "[^/]+").replace(/\/\*$/, "(/.*)?");
  return new RegExp(`^${source}$`).test(path);
}

/** Every route of a path, whatever its methods, with the defaults filled in. */
export function routesAt(config, path) {
  const entries = config.routes.filter((entry) => matches(entry.path, path));
  return entries.map((entry) => ({ ...config, ...entry, entry }));
}

export function routeAt(config, path, method) {
  return routesAt(config, path).find(({ methods }) => !methods || methods.includes(method));
}

/** The defaults stand in where no route matches. */
export const policiesAt = (config, path, method) => routeAt(config, path, method) ?? { ...config, entry: {} };

/** A path without the spellings that make no difference to a route. */
export function foldedPath(path) {
  return path
    .toLowerCase()
    .replace(/;[^/]*/g, "")
    .replace(/\/+/g, "/")
    .replace(/\/$/, "");
}

/** The policies that may judge a request: those of its path, and of its path without a format suffix. */
export function judgesOf(config, { path, method }) {
  const folded = foldedPath(path);
  const paths = new Set([folded, folded.replace(/\.json$/, "")]);
  return [...paths].map((one) => policiesAt(config, one, method));
}

export const observes = ({ observe }, guard) => observe === true || (observe || []).includes(guard);
export const isPublic = ({ auth }) => auth === "none";
export const authMethodsOf = (route) => (isPublic(route) ? [] : [route.auth].flat());

/** Whether a route finds a credential where it looks for one. */
export function findsCredential(route, { kind, inCookie }) {
  return inCookie ? authMethodsOf(route).some(({ from }) => from?.includes("cookie:sid")) : kind !== "none";
}

export function acceptsCredential(route, credential) {
  const kinds = { keys: "key", jwt: "jwt", custom: "custom" };
  const accepts = ({ mode }) => mode === "format" || kinds[mode] === credential.kind;
  return findsCredential(route, credential) && authMethodsOf(route).some(accepts);
}

/** Only an account's first key has the scope. */
export function hasScopes({ scopes = [] }, { account, token }) {
  return !scopes.includes(SCOPE) || token === keyOf(account, 0);
}

/** Observing waives `auth` only where the origin gets the credential, and so judges it too. */
export function waivesAuth(route) {
  const isJudgedByOrigin = authMethodsOf(route).every(({ mode, forward }) => mode === "format" || forward);
  return observes(route, "auth") && isJudgedByOrigin;
}

export function admits(route, { credential, page }) {
  if (isPublic(route) || waivesAuth(route)) return true;
  const isForged = credential.inCookie && page === "https://evil.test" && route.cors !== "pass";
  return acceptsCredential(route, credential) && hasScopes(route, credential) && !isForged;
}
