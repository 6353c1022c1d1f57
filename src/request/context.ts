import type { Context, MiddlewareHandler } from "hono";
import type { Config } from "../config/compile.ts";
import type { Origin, Route } from "../config/route.ts";
import type { FinishEvent, Guard, Plan } from "../config/schema.ts";
import type { GatewayError } from "../errors/error.ts";
import type { Segment } from "../paths/path.ts";
import type { Params } from "../paths/pattern.ts";
import type { Bindings } from "../storage/bindings.ts";
import type { Defer } from "../storage/calls.ts";
import type { KeyRecord } from "../storage/kv/records.ts";
import type { Charge } from "../storage/limiter/ledger.ts";
import type { AccountNotice, CallerRevisions } from "../storage/limiter/notices.ts";
import type { IncomingRequest } from "./incoming.ts";

/** What every request has, even one that meets a broken config. */
export interface RequestBasics {
  id: string;
  startedAt: number;
  request: IncomingRequest;
  /** The path that the gateway is mounted under, or `""`. */
  mount: string;
  /** Headers that go on the response, whichever step makes it. */
  headers: [name: string, value: string][];
  /** Set only where the request is reported: what its steps have found out, and the call that says it has ended. */
  report?: Pick<FinishEvent, "code" | "origin_status" | "origin_ms"> & { bug?: Error; finish(status: number): void };
  /** What `secretsOf` found, once something has asked. */
  secrets?: string[];
}

/** What a key, a JWT or a custom check proved. */
export interface Identity {
  account: string;
  keyId?: string;
  /** Tells apart the issuers of JWTs, whose subjects may be equal by chance. */
  issuer?: string;
  scopes: string[];
  /** Unset where the caller may act for any tenant. */
  tenants?: string[];
}

export interface Caller {
  /** The SHA-256 of the token. */
  hash: string;
  /** Unset in `format` mode, where the origin is the judge. */
  identity?: Identity;
  planName?: string;
  plan?: Plan;
  /** Names the token within its account, for limits by key. A JWT has none, since each refresh is a new token. */
  subject?: string;
  /** The key's own, in place of its plan's. */
  rateLimit?: KeyRecord["rateLimit"];
  /** Of the records that this isolate judged the caller by. */
  revisions?: CallerRevisions;
  /** The account's record, where it has one. */
  account?: AccountNotice;
}

export interface Objection {
  guard: Guard;
  error: GatewayError;
  logged?: boolean;
}

/** What routing made of a request. */
export interface RouteSelection {
  route: Route;
  /** The folded path that the route matched. */
  segments: Segment[];
  params: Params;
  /** Every value that an origin could read the route's tenant parameter as. */
  tenants: string[];
  /** Why no route serves the request. It is raised after the CORS step, so that an allowed page can read it. */
  unrouted?: GatewayError;
  /** Letting the request through in spite of `unrouted` would get it past no guard that is enforced. */
  isHarmless?: boolean;
}

/** A request on its way through the steps. */
export interface RequestContext extends RequestBasics, RouteSelection {
  env: Bindings;
  config: Config;
  /** Keeps work going after the response, or after the client has left. */
  defer: Defer;
  /** The path below the mount, in the client's own spelling. */
  path: string;
  /** What the observed guards would have refused, one entry for each. */
  objections?: Objection[];
  /** A CORS preflight that is left to the origin. It has no credentials, and asks about the route's method. */
  isPreflight?: boolean;
  caller?: Caller;
  /** The query and the headers that held a key which the gateway verified, as the origin gets them. */
  withoutKey?: { search: string; headers: ReadonlyMap<string, string | undefined> };
  /** What this request would be charged, once something has asked. */
  charge?: Charge;
  /** Set while the charge may stand reserved along with an admission. `at` is known once it certainly does. */
  reservation?: { at?: number };
  /** Adds headers that depend on the response's own. */
  onHeaders?(headers: Headers): void;
  /** Work that must end before the response leaves, such as giving back what a refused request took. */
  cleanups?: (() => Promise<void>)[];
  /** The body, where it had to be held. */
  body?: Uint8Array;
  /** The start of a body that met a bound while it was being held. The rest is yet to be read. */
  bodyStart?: { chunks: Uint8Array[]; release(): void };
  /** A copy of a small body that was streamed, to recognise it if an error repeats it. */
  bodyCopy?: Uint8Array[];
  /** The status that the origin itself answered with, now or in a replayed answer. */
  originStatus?: number;
  isReplay?: boolean;
  /** The origin that was called last, where that may be the fallback. */
  target?: Origin;
}

export interface GatewayEnv {
  Bindings: Bindings;
  Variables: { gatewayBasics: RequestBasics; gatewayContext: RequestContext };
}

export type HonoContext = Context<GatewayEnv>;
export type Step = MiddlewareHandler<GatewayEnv>;

export function beforeResponse(ctx: RequestContext, cleanup: () => Promise<void>): void {
  ctx.cleanups = [...(ctx.cleanups ?? []), cleanup];
}

/** The route's idempotency policy, if the request has an Idempotency-Key for it to honour. */
export function idempotencyAskedFor({ route, request }: RequestContext): Route["idempotency"] {
  return route.idempotency && request.headers.has("idempotency-key") ? route.idempotency : undefined;
}
