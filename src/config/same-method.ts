import type { AuthMethod } from "./auth-schema.ts";

const signatures = new WeakMap<AuthMethod, string>();

function signatureOf(method: AuthMethod): string {
  const signature =
    signatures.get(method) ?? JSON.stringify(method, (_, value) => (value instanceof RegExp ? String(value) : value));
  signatures.set(method, signature);
  return signature;
}

/** Whether two auth methods are written alike, as when two routes each spell out the same one. */
export function isSameMethod(one: AuthMethod, other: AuthMethod): boolean {
  if (one.mode === "custom" && other.mode === "custom" && one.verify !== other.verify) return false;
  return one === other || signatureOf(one) === signatureOf(other);
}
