import { isAccountId } from "../../accounts/account-id.ts";
import type { Identity } from "../../accounts/caller.ts";
import type { JwtMethod } from "../../config/auth-schema.ts";
import { isObject, isString, isTextList, type JsonObject, tryJson } from "../../util/json.ts";

/** A claim by its name, which may be a URL with dots in it, or failing that by a dotted path such as `realm.roles`. */
function claimOf(claims: JsonObject, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name];
  let node: unknown = claims;
  for (const key of name.split(".")) node = isObject(node) && Object.hasOwn(node, key) ? node[key] : undefined;
  return node;
}

/** A text or a whole number as text. A number past 2^53 has lost digits, and could stand for another's id. */
function idOf(value: unknown): string | undefined {
  return isString(value) || Number.isSafeInteger(value) ? String(value) : undefined;
}

function idsOf(value: unknown): string[] {
  return [value].flat().flatMap((item) => idOf(item) ?? []);
}

/** The payload once more, with each whole number too large for a double as the digits that were signed. */
export function withExactNumbers(claims: JsonObject, payload: string): JsonObject {
  if (!/\d{16}/.test(payload)) return claims;
  const quoted = (token: string): string => (token.startsWith('"') ? token : `"${token}"`);
  const exact = tryJson(payload.replace(/"(?:[^"\\]|\\.)*"|(?<![\d.eE+-])\d{16,}(?![\d.eE])/g, quoted));
  return isObject(exact) ? exact : claims;
}

/** Reads who a verified token stands for. Throws if it is for another audience, or for nobody. */
export function readClaims(
  claims: JsonObject,
  { audience, accountPrefix = "", claims: names = {} }: JwtMethod,
): Identity {
  const { account: accountClaim = "sub", audience: audienceClaim = "aud" } = names;
  if (audience && !idsOf(claimOf(claims, audienceClaim)).some((one) => audience.includes(one)))
    throw new Error(`the "${audienceClaim}" claim does not name the audience`);
  const id = idOf(claimOf(claims, accountClaim));
  if (!id || !isAccountId(accountPrefix + id))
    throw new Error(`the "${accountClaim}" claim is missing, or is no account id`);
  const scopes = names.scopes === undefined ? (claims.scope ?? claims.scp) : claimOf(claims, names.scopes);
  const list = isString(scopes) ? scopes.split(" ") : scopes;
  return {
    account: accountPrefix + id,
    scopes: isTextList(list) ? list.filter(Boolean) : [],
    // A token without the claim has no tenants, rather than all of them.
    tenants: names.tenants === undefined ? undefined : idsOf(claimOf(claims, names.tenants)),
  };
}
