import { getOrCreate } from "../util/maps.ts";
import type { AuthMethod } from "./auth-schema.ts";

const signatures = new WeakMap<AuthMethod, string>();

function signatureOf(method: AuthMethod): string {
  return getOrCreate(signatures, method, () =>
    JSON.stringify(method, (_, value) => (value instanceof RegExp ? String(value) : value)),
  );
}

/** Whether two auth methods are written alike, as when two routes each spell out the same one. */
export function isSameMethod(one: AuthMethod, other: AuthMethod): boolean {
  if (one.mode === "custom" && other.mode === "custom" && one.verify !== other.verify) return false;
  return one === other || signatureOf(one) === signatureOf(other);
}
