import type { IncomingRequest } from "../util/http/incoming.ts";
import { declaredLength } from "../util/http/incoming.ts";
import { overridesOf } from "../util/http/methods.ts";

/** The method that a CORS preflight asks about, or `undefined` for any other request. */
export function preflightMethod({ method, headers }: IncomingRequest): string | undefined {
  if (method !== "OPTIONS" || !headers.has("origin")) return undefined;
  return headers.get("access-control-request-method")?.toUpperCase();
}

/** Whether a preflight may go to the origin without a key. With a body or another method named, it is no browser's. */
export function isPlainPreflight(request: IncomingRequest): boolean {
  return preflightMethod(request) !== undefined && declaredLength(request) === 0 && overridesOf(request).length === 0;
}
