import type { AuthMethod } from "../../config/auth-schema.ts";
import type { Code } from "../../errors/codes.ts";
import { type ErrorInit, GatewayError } from "../../errors/error.ts";

const JWT = /^[\w-]+\.[\w-]+\.[\w-]*$/;

/** A 401. Its challenge names an error only when a token was sent. */
export class Unauthenticated extends GatewayError {
  constructor(code: Code, init: ErrorInit = {}) {
    super(code, { tokenSent: true, ...init });
  }
}

export function isToken(text: string): boolean {
  return /^[!-~]+$/.test(text);
}

function hasBody(token: string, prefix: string, length: number | undefined): boolean {
  if (!token.startsWith(prefix)) return false;
  const body = token.slice(prefix.length);
  return length === undefined ? body !== "" : body.length === length && /^[a-z\d]+$/i.test(body);
}

export function matchesFormat(method: AuthMethod, token: string): boolean {
  if (method.mode === "custom") return true;
  if (method.mode === "jwt") return JWT.test(token);
  const shaped = (method.prefix ?? [""]).some((prefix) => hasBody(token, prefix, method.length));
  // For `keys` a pattern admits more keys; for `format` it is one more thing to meet.
  if (method.mode === "keys") return shaped || method.pattern?.test(token) === true;
  return shaped && method.pattern?.test(token) !== false;
}
