import * as z from "zod/mini";
import { isAccountId } from "../../accounts/account-id.ts";
import { windowLimit } from "../../config/limit-schema.ts";
import { count, scope } from "../../config/values.ts";
import { parseIpRange } from "../../util/ip.ts";

// What a key may hold, whether it comes in a request or from a backup.

export const accountId = z.string().check(z.refine(isAccountId, "Must have 1 to 256 bytes and no control characters"));
/** A URL's path cannot hold these, so such an account could get no plan and no credits. */
export function isDotSegment(id: string): boolean {
  return id === "." || id === "..";
}

export const newAccountId = accountId.check(z.refine((id) => !isDotSegment(id), 'Must not be "." or ".."'));
export const label = z.string().check(z.minLength(1), z.maxLength(256));
export const MAX_REFERENCE = 255;
export const storedReference = z.string().check(z.minLength(1), z.maxLength(MAX_REFERENCE));
/** Half a character cannot be read back from storage, so two references that differ in one would become the same. */
export const newReference = storedReference.check(
  z.refine((text) => text.isWellFormed(), "Must not have half a character, as when text is cut in an emoji"),
);
export const scopeList = z.array(scope).check(z.maxLength(100));
export const tenantList = z.array(label).check(z.maxLength(1000));
const ipRange = z.refine<string>(
  (text) => parseIpRange(text) !== undefined,
  "Must be an IP address, or a range such as 203.0.113.0/24",
);
export const ipList = z.array(z.string().check(ipRange)).check(z.maxLength(100));
export const keyLimit = z.strictObject({
  limit: count,
  // Kept as it was written, so that it reads the same in a list.
  window: z
    .string()
    .check(z.refine((text) => windowLimit.window.safeParse(text).success, 'Must be a duration from "100ms" to "366d"')),
});

export function isKeyId(text: string): boolean {
  return /^key_[\da-f]{24}$/.test(text);
}

// Why an import is refused. The command line tells these apart, so they must stay word for word.
export const KEY_EXISTS = "This key exists already.";
export const KEY_REVOKED = "This key was revoked, and cannot be used again.";
export const KEY_TAKEN = "This key belongs to another account.";
