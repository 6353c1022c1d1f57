import type { IncomingRequest } from "./incoming.ts";

const OVERRIDE_HEADERS = ["x-http-method-override", "x-http-method", "x-method-override"];

/** The methods that a request asks its origin to use in place of the real one. */
export function overridesOf({ headers, search }: IncomingRequest): string[] {
  const asked = /ethod|%/.test(search) ? new URLSearchParams(search).getAll("_method") : [];
  for (const name of OVERRIDE_HEADERS) asked.push(...(headers.get(name)?.split(",") ?? []));
  return asked.length === 0 ? asked : [...new Set(asked.map((method) => method.trim().toUpperCase()))].filter(Boolean);
}
