import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions } from "jose";
import { decode } from "jose/base64url";
import { decodeProtectedHeader } from "jose/decode/protected_header";
import * as errors from "jose/errors";
import { jwtVerify } from "jose/jwt/verify";
import { isAccountId } from "../../accounts/account-id.ts";
import type { Identity } from "../../accounts/caller.ts";
import { type JwtMethod, keySourceOf } from "../../config/auth-schema.ts";
import { sha256 } from "../../util/crypto.ts";
import { isObject, isString, isTextList, type JsonObject, tryJson } from "../../util/json.ts";
import { getOrCreate } from "../../util/maps.ts";
import { messageOf } from "../../util/text.ts";
import { fromUtf8 } from "../../util/utf8.ts";
import { Jwks, JwksUnavailable } from "./jwks.ts";
import { Unauthenticated } from "./token.ts";

// Fixed by the kind of key, so that a token cannot have a public key used as an HMAC secret.
const SHARED = ["HS256", "HS384", "HS512"];
const PUBLIC = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA", "Ed25519"];

/** An issuer's clock is often a little ahead, so a new token is not yet valid by ours. */
const NOT_BEFORE_SECONDS = 60;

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
function withExactNumbers(claims: JsonObject, payload: string): JsonObject {
  if (!/\d{16}/.test(payload)) return claims;
  const quoted = (token: string): string => (token.startsWith('"') ? token : `"${token}"`);
  const exact = tryJson(payload.replace(/"(?:[^"\\]|\\.)*"|(?<![\d.eE+-])\d{16,}(?![\d.eE])/g, quoted));
  return isObject(exact) ? exact : claims;
}

/** Reads who a verified token stands for. Throws if it is for another audience, or for nobody. */
function readClaims(claims: JsonObject, { audience, accountPrefix = "", claims: names = {} }: JwtMethod): Identity {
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

const keySets = new Map<string, Jwks>();

async function verifyWith(token: string, key: JWTVerifyGetKey, options: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, key, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // A token with no `kid`, while its issuer publishes an old key and a new one.
    for await (const candidate of error) {
      try {
        return (await jwtVerify(token, candidate, options)).payload;
      } catch (inner) {
        if (!(inner instanceof errors.JWSSignatureVerificationFailed)) throw inner;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

async function verifySignature(token: string, { issuer, jwksUrl, secret, leeway }: JwtMethod): Promise<JWTPayload> {
  // jose has one tolerance for both times, so `exp` is checked again afterwards.
  const clockTolerance = Math.max(NOT_BEFORE_SECONDS, leeway / 1000);
  const options = { issuer, clockTolerance, algorithms: jwksUrl ? PUBLIC : SHARED, requiredClaims: ["exp"] };
  if (!jwksUrl)
    return verifyWith(token, () => (secret instanceof Uint8Array ? secret : new TextEncoder().encode(secret)), options);
  const jwks = getOrCreate(keySets, jwksUrl.href, () => new Jwks(jwksUrl));
  try {
    return await verifyWith(token, await jwks.keys(), options);
  } catch (error) {
    // Either may mean that the issuer has a new key. Without a `kid`, a failed signature is the only sign of that.
    const unnamed =
      error instanceof errors.JWSSignatureVerificationFailed && decodeProtectedHeader(token).kid === undefined;
    if (!unnamed && !(error instanceof errors.JWKSNoMatchingKey)) throw error;
    return verifyWith(token, await jwks.refreshed(), options);
  }
}

async function verify(token: string, method: JwtMethod, sharedKeys: boolean): Promise<Identity> {
  const claims = await verifySignature(token, method);
  const payload = fromUtf8(decode(token.split(".")[1] ?? ""));
  const identity = readClaims(withExactNumbers(claims, payload), method);
  const now = Date.now();
  if ((claims.nbf ?? 0) > now / 1000 + NOT_BEFORE_SECONDS) throw new Error('the "nbf" claim is in the future');
  if ((claims.exp ?? 0) * 1000 + method.leeway <= now)
    throw new errors.JWTExpired('the "exp" claim has passed', claims);
  return { ...identity, issuer: await issuerOf(claims, method, sharedKeys) };
}

/** `iss` alone names an issuer where it was checked, or where no other set of keys could have signed it. */
async function issuerOf({ iss = "" }: JWTPayload, method: JwtMethod, sharedKeys: boolean): Promise<string> {
  return sha256(method.issuer || sharedKeys ? String(iss) : `${keySourceOf(method)} ${iss}`);
}

/** Verifies a token by the first of `methods` that accepts it. Throws a 401, or a `JwksUnavailable`. */
export async function identifyJwt(token: string, methods: JwtMethod[], sharedKeys: boolean): Promise<Identity> {
  const failures: unknown[] = [];
  for (const method of methods) {
    try {
      return await verify(token, method, sharedKeys);
    } catch (error) {
      failures.push(error);
    }
  }
  // For the log alone. jose names the claim or the header that failed, and never its value.
  const note = [...new Set(failures.map(messageOf))].join("; ");
  if (failures.some((error) => error instanceof errors.JWTExpired))
    throw new Unauthenticated("expired_token", { note });
  throw failures.find((error) => error instanceof JwksUnavailable) ?? new Unauthenticated("invalid_token", { note });
}
