import type { IncomingRequest } from "./incoming.ts";

export const ENVELOPE_PREFERENCE = "error-envelope";

/** The preferences of a `Prefer` header (RFC 7240). A comma in a quoted value does not end one. */
function preferencesIn(header: string): string[] {
  return header.match(/(?:[^,"]|"[^"]*"?)+/g) ?? [];
}

function isOurs(preference: string): boolean {
  return /^\s*error-envelope\s*([;=]|$)/i.test(preference);
}

export function prefersEnvelope({ headers }: IncomingRequest): boolean {
  return preferencesIn(headers.get("prefer") ?? "").some(isOurs);
}

/** The header as the origin is to get it. It is empty if it asked for nothing else. */
export function withoutEnvelopePreference(header: string): string {
  const preferences = preferencesIn(header);
  const others = preferences.filter((preference) => !isOurs(preference));
  return others.length === preferences.length ? header : others.join(",").trim();
}
