import type { IncomingRequest } from "./incoming.ts";

/** The method that a CORS preflight asks about, or `undefined` for any other request. */
export function preflightMethod({ method, headers }: IncomingRequest): string | undefined {
  if (method !== "OPTIONS" || !headers.has("origin")) return undefined;
  return headers.get("access-control-request-method")?.toUpperCase();
}
