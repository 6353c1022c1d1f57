import { type AuthMethod, BEARER, type Source } from "../../config/auth-schema.ts";
import { decodedValue, inAuthorization, valuesIn } from "../../secrets/sources.ts";
import type { IncomingRequest } from "../../util/http/incoming.ts";
import { basicCredentials } from "../../util/http/pairs.ts";
import { isToken, matchesFormat, Unauthenticated } from "./token.ts";

/** A method that can tell a token by its shape goes first, and one that cannot verify it last. */
const PRECEDENCE: Record<AuthMethod["mode"], number> = { keys: 0, jwt: 0, custom: 1, format: 2 };

/** A browser sends a cookie once for each domain and path that it was set under. Each value may cost a lookup. */
const MAX_COOKIE_VALUES = 4;

export interface Credential {
  token: string;
  source: Source;
  method: AuthMethod;
  /** Another value of the same cookie stands before it. */
  isRepeat?: boolean;
}

export type Credentials = [Credential, ...Credential[]];

export function isCookie({ source }: Credential): boolean {
  return source.kind === "cookie";
}

function basicToken(method: AuthMethod, encoded: string): string | undefined {
  const [user, password] = basicCredentials(encoded) ?? [];
  if (user === undefined || password === undefined) return undefined;
  // Where the key has no shape to be told by, it is the longer of the two: the other is empty or a word such as "api".
  const parts = password.length > user.length ? [password, user] : [user, password];
  const key = parts.find((part) => isToken(part) && matchesFormat(method, part));
  if (method.mode !== "format") return key;
  const whole = `${user}:${password}`;
  const fits = matchesFormat(method, whole) || matchesFormat(method, encoded) || key !== undefined;
  return fits ? whole : undefined;
}

/** The token that a source holds for a method, or `undefined` if what it holds is malformed. */
function tokenIn(method: AuthMethod, { kind, lowerName }: Source, values: string[]): string | undefined {
  const [value = ""] = values;
  const fits = (text: string): boolean => isToken(text) && matchesFormat(method, text);
  if (kind === "scheme") return fits(value) ? value : undefined;
  if (kind === "basic") return basicToken(method, value);
  if (kind === "header") {
    const bare = lowerName === "authorization" && method.mode !== "custom" ? value.replace(/^\S+ +/, "") : value;
    return [bare, value].find((text) => /^[ -~]+$/.test(text) && matchesFormat(method, text));
  }
  // Origins differ on which of a repeated parameter they take, so under `format` a second could dodge the first's limit.
  if (kind === "query" && method.mode === "format" && values.some((other) => other !== value)) return undefined;
  return [decodedValue(value), value].find(fits);
}

/** Whether the request has anything, sound or not, where one of the methods looks. */
export function hasCredential(methods: AuthMethod[], request: IncomingRequest): boolean {
  return methods.some(({ from }) =>
    from.some((source) =>
      inAuthorization(source) ? request.headers.has("authorization") : valuesIn(request, source).length > 0,
    ),
  );
}

function placeOf({ kind, name }: Source): string {
  if (kind === "query") return `the ${name} query parameter`;
  if (kind === "cookie") return `the ${name} cookie`;
  if (kind === "protocol") return `Sec-WebSocket-Protocol, after ${name}`;
  return kind === "header" ? `the ${name} header` : `an Authorization: ${name} header`;
}

function noCredential(methods: AuthMethod[], request: IncomingRequest): Unauthenticated {
  const sources = methods.flatMap(({ from }) => from);
  const tokenSent = sources.some((source) => valuesIn(request, source).some(Boolean));
  const wrongScheme = sources.some(inAuthorization) && Boolean(request.headers.get("authorization"));
  const code = tokenSent || wrongScheme ? "malformed_authorization" : "missing_authorization";
  // The catalog's own words are about a bearer token.
  if (sources.every((source) => source === BEARER)) return new Unauthenticated(code, { tokenSent });
  const places = [...new Set(sources.map(placeOf))].join(", or ");
  const message = `Send ${code === "missing_authorization" ? "your" : "a well-formed"} key in ${places}.`;
  return new Unauthenticated(code, { tokenSent, message });
}

function inCookie(method: AuthMethod, source: Source, values: string[]): Credential[] {
  const distinct = [...new Set(values)];
  // Under `format` each value is counted, since the origin may take any. One that was left out would dodge its limit.
  if (method.mode === "format" && distinct.length > MAX_COOKIE_VALUES) return [];
  return distinct.slice(0, MAX_COOKIE_VALUES).flatMap((value, index) => {
    const token = tokenIn(method, source, [value]);
    return token === undefined ? [] : { token, source, method, isRepeat: index > 0 };
  });
}

/**
 * What each method finds in its sources, best first, or a 401 if none finds any. The first source that the caller has
 * filled ends the search. A cookie does not, since a browser sends one that is stale too.
 */
export function findCredentials(methods: AuthMethod[], request: IncomingRequest): Credentials | Unauthenticated {
  const found: Credential[] = [];
  for (const method of methods) {
    for (const source of method.from) {
      const values = valuesIn(request, source);
      if (!values[0]) continue;
      if (source.kind === "cookie") {
        found.push(...inCookie(method, source, values));
        continue;
      }
      const token = tokenIn(method, source, values);
      if (token !== undefined) found.push({ token, source, method });
      break;
    }
  }
  if (found.length > 1) found.sort((a, b) => PRECEDENCE[a.method.mode] - PRECEDENCE[b.method.mode]);
  const [best, ...others] = found;
  return best ? [best, ...others] : noCredential(methods, request);
}
