import type { AuthMethod } from "../../config/auth-schema.ts";
import type { Code } from "../../errors/codes.ts";
import { type ErrorInit, GatewayError } from "../../errors/error.ts";
import { hasKeyShape } from "../../secrets/key-shapes.ts";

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

export function matchesFormat(method: AuthMethod, token: string): boolean {
  if (method.mode === "custom") return true;
  if (method.mode === "jwt") return JWT.test(token);
  return hasKeyShape(method, token);
}
