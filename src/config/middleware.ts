import type { MiddlewareHandler } from "hono";
import type { Code } from "../errors/codes.ts";
import type { JsonObject } from "../util/json.ts";

/** Whom the gateway has verified. */
export interface VerifiedCaller {
  account: string;
  keyId: string | undefined;
  scopes: string[];
  plan: string | undefined;
}

/** What middleware finds in `c.var.gateway`. */
export interface GatewayVariable {
  requestId: string;
  /** The route's name, as logs have it. */
  route: string;
  params: Record<string, string>;
  /** Unset on a public route, and where only the origin can judge the token. */
  caller: VerifiedCaller | undefined;
  /** Added to the origin's request. */
  originHeaders: Headers;
  /** Throws this error of the catalog, which may be one of your own. */
  refuse(code: Code | (string & {}), options?: { message?: string; details?: JsonObject }): never;
}

/** Hono middleware that can read `c.var.gateway`. */
export type GatewayMiddleware = MiddlewareHandler<{ Variables: { gateway: GatewayVariable } }>;

/** Names what a limit counts a request as. Its `request` has no body. */
export type LimitSubject = (call: {
  request: Request;
  params: Record<string, string>;
  caller: VerifiedCaller | undefined;
}) => string | null | undefined;
