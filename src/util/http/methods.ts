import type { IncomingRequest } from "./incoming.ts";

// CGI-style servers take an underscore in a header's name for a dash, and PHP a dot in a parameter's for an underscore.
const OVERRIDE_HEADER = /^x[-_](http[-_]method([-_]override)?|method[-_]override)$/;
const OVERRIDE_PARAMETER = /^[_.]method$/;

/** The methods that a request asks its origin to use in place of the real one. */
export function overridesOf({ headers, search }: IncomingRequest): string[] {
  const asked: string[] = [];
  if (/ethod|%/.test(search)) {
    for (const [name, value] of new URLSearchParams(search)) if (OVERRIDE_PARAMETER.test(name)) asked.push(value);
  }
  for (const [name, value] of headers) if (OVERRIDE_HEADER.test(name)) asked.push(...value.split(","));
  if (asked.length === 0) return asked;
  return [...new Set(asked.map((method) => method.trim().toUpperCase()))].filter(Boolean);
}

/** The methods that change nothing, and so can be repeated. */
export const SAFE_METHODS: ReadonlySet<string> = new Set(["GET", "HEAD", "OPTIONS"]);
