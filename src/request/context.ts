import type { Context, MiddlewareHandler } from "hono";
import type { Config } from "../config/compile.ts";
import type { Route } from "../config/route.ts";
import type { Plan } from "../config/schema.ts";
import type { GatewayError } from "../errors/error.ts";
import type { Params } from "../paths/pattern.ts";
import type { Bindings } from "../storage/bindings.ts";
import type { Defer } from "../storage/calls.ts";
import { type LogFields, type LogLevel, log } from "../util/log.ts";
import { mask } from "../util/mask.ts";
import { messageOf } from "../util/text.ts";
import type { Incoming } from "./incoming.ts";

/** What every request has, even one that meets a broken config. */
export interface Visit {
  id: string;
  startedAt: number;
  request: Incoming;
  /** The path that the gateway is mounted under, or `""`. */
  mount: string;
  /** Headers that go on the response, whichever step makes it. */
  headers: [name: string, value: string][];
}

/** What a key or a JWT proved. */
export interface Identity {
  account: string;
  keyId?: string;
  scopes: string[];
  /** Empty where the key may act for any tenant. */
  tenants: string[];
}

export interface Caller {
  /** The SHA-256 of the bearer token. */
  hash: string;
  /** Unset in `format` mode, where the origin is the judge. */
  identity?: Identity;
  planName?: string;
  plan?: Plan;
  /** The gateway verified the key, so the origin has no need of it. */
  withholdKey: boolean;
}

/** A request on its way through the steps. */
export interface Call extends Visit {
  env: Bindings;
  config: Config;
  /** Keeps work going after the response, or after the client has left. */
  defer: Defer;
  /** The path below the mount, in the client's own spelling. */
  path: string;
  route: Route;
  params: Params;
  /** Every value that an origin could read the route's tenant parameter as. */
  tenants: string[];
  /** Why no route serves the request. It is raised once CORS has had its say. */
  unrouted?: GatewayError;
  caller?: Caller;
  /** The body, where it had to be held. */
  body?: Uint8Array;
}

export interface GatewayEnv {
  Bindings: Bindings;
  Variables: { gatewayVisit: Visit; gatewayCall: Call };
}

export type GatewayContext = Context<GatewayEnv>;
export type Step = MiddlewareHandler<GatewayEnv>;

/** What must be kept out of this request's log lines and errors. */
export function secretsOf(visit: Visit, call: Call | undefined): string[] {
  const credentials = visit.request.headers.get("authorization")?.split(" ").at(-1) ?? "";
  return [credentials, ...(call?.config.secrets ?? [])];
}

export function logCall(call: Call, level: LogLevel, event: string, fields: LogFields, cause?: unknown): void {
  const reason = cause === undefined ? undefined : mask(messageOf(cause), secretsOf(call, call));
  log(level, event, { request_id: call.id, route: call.route.name, ...fields, reason });
}
