import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions } from "jose";
import * as errors from "jose/errors";
import { jwtVerify } from "jose/jwt/verify";
import type { JwtMethod } from "../config/schema.ts";
import type { Identity } from "../request/context.ts";
import { sha256 } from "../util/crypto.ts";
import { isString, isTextList } from "../util/json.ts";
import { isAccountId } from "./account-id.ts";
import { Jwks, JwksUnavailable } from "./jwks.ts";
import { Unauthenticated } from "./token.ts";

// Fixed by the kind of key, so that a token cannot have a public key used as an HMAC secret.
const SHARED = ["HS256", "HS384", "HS512"];
const PUBLIC = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA", "Ed25519"];

const sources = new WeakMap<JwtMethod, JWTVerifyGetKey>();

function keysOf(method: JwtMethod): JWTVerifyGetKey {
  let source = sources.get(method);
  if (!source) {
    const secret = new TextEncoder().encode(method.secret);
    source = method.jwksUrl ? new Jwks(method.jwksUrl).getKey : () => secret;
    sources.set(method, source);
  }
  return source;
}

async function verify(token: string, method: JwtMethod): Promise<JWTPayload> {
  const { issuer, audience, jwksUrl } = method;
  const options: JWTVerifyOptions = {
    issuer,
    audience,
    algorithms: jwksUrl ? PUBLIC : SHARED,
    requiredClaims: ["exp", "sub"],
  };
  try {
    return (await jwtVerify(token, keysOf(method), options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // A token with no `kid`, while its issuer publishes an old key and a new one.
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (inner) {
        if (!(inner instanceof errors.JWSSignatureVerificationFailed)) throw inner;
      }
    }
    throw error;
  }
}

function scopesIn({ scope, scp }: JWTPayload): string[] {
  const claim = scope ?? scp;
  return (isString(claim) ? claim.split(" ") : isTextList(claim) ? claim : []).filter(Boolean);
}

/** `iss` alone names an issuer where it was checked, or where no other set of keys could have signed it. */
async function issuerOf({ iss = "" }: JWTPayload, method: JwtMethod, sharedKeys: boolean): Promise<string> {
  return sha256(method.issuer || sharedKeys ? String(iss) : `${method.jwksUrl?.href ?? method.secret} ${iss}`);
}

/** Verifies a token by the first of `methods` that accepts it. Throws a 401, or a `JwksUnavailable`. */
export async function identifyJwt(token: string, methods: JwtMethod[], sharedKeys: boolean): Promise<Identity> {
  const failures: unknown[] = [];
  for (const method of methods) {
    try {
      const claims = await verify(token, method);
      if (isString(claims.sub) && isAccountId(claims.sub))
        return {
          account: claims.sub,
          issuer: await issuerOf(claims, method, sharedKeys),
          scopes: scopesIn(claims),
          tenants: [],
        };
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.some((error) => error instanceof errors.JWTExpired)) throw new Unauthenticated("expired_token");
  throw failures.find((error) => error instanceof JwksUnavailable) ?? new Unauthenticated("invalid_token");
}
