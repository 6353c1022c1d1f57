import type { AuthMethod } from "../config/schema.ts";
import type { Code } from "../errors/codes.ts";
import { GatewayError } from "../errors/error.ts";
import type { IncomingRequest } from "../request/incoming.ts";

const BEARER = /^bearer +([\w.~+/-]+=*)$/i;
const JWT = /^[\w-]+\.[\w-]+\.[\w-]*$/;

/** A 401 with its RFC 6750 challenge, which names an error only when a token was sent. */
export class Unauthenticated extends GatewayError {
  constructor(code: Code, tokenSent = true) {
    super(code, { headers: [["www-authenticate", tokenSent ? 'Bearer error="invalid_token"' : "Bearer"]] });
  }
}

export function isToken(text: string): boolean {
  return BEARER.exec(`bearer ${text}`)?.[1] === text;
}

export function bearerToken({ headers }: IncomingRequest): string {
  const header = headers.get("authorization");
  if (!header) throw new Unauthenticated("missing_authorization", false);
  const token = BEARER.exec(header)?.[1];
  if (token === undefined) throw new Unauthenticated("malformed_authorization", /^bearer +\S/i.test(header));
  return token;
}

function hasBody(token: string, prefix: string, length: number | undefined): boolean {
  if (!token.startsWith(prefix)) return false;
  const body = token.slice(prefix.length);
  return length === undefined ? body !== "" : body.length === length && /^[a-z\d]+$/i.test(body);
}

export function matchesFormat(method: AuthMethod, token: string): boolean {
  if (method.mode === "jwt") return JWT.test(token);
  const shaped = (method.prefix ?? [""]).some((prefix) => hasBody(token, prefix, method.length));
  // For `keys` a pattern admits more keys; for `format` it is one more thing to meet.
  return method.mode === "keys"
    ? shaped || method.pattern?.test(token) === true
    : shaped && method.pattern?.test(token) !== false;
}

/** The methods that a token's shape selects. One that can verify it is never passed over for one that cannot. */
export function methodsFor(methods: AuthMethod[], token: string): AuthMethod[] {
  const fitting = methods.filter((method) => matchesFormat(method, token));
  return fitting.length < 2
    ? fitting
    : fitting.sort((a, b) => Number(a.mode === "format") - Number(b.mode === "format"));
}
