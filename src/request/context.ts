import type { Context, MiddlewareHandler } from "hono";
import type { Config } from "../config/compile.ts";
import type { GatewayVariable } from "../config/middleware.ts";
import type { Origin, Route } from "../config/route.ts";
import type { Plan } from "../config/schema.ts";
import type { GatewayError } from "../errors/error.ts";
import type { Segment } from "../paths/path.ts";
import type { Params } from "../paths/pattern.ts";
import type { Bindings } from "../storage/bindings.ts";
import type { Defer } from "../storage/calls.ts";
import type { KeyRecord } from "../storage/kv/records.ts";
import type { Charge } from "../storage/limiter/ledger.ts";
import type { AccountNotice, CallerRevisions } from "../storage/limiter/notices.ts";
import type { ReadOutcome } from "../util/streams.ts";
import type { Cancellation } from "./cancellation.ts";
import type { IncomingRequest } from "./incoming.ts";
import type { Lifetime } from "./lifetime.ts";
import type { Outcome } from "./outcome.ts";

/** What every request has, even one that meets a broken config. */
export interface RequestBasics {
  id: string;
  startedAt: number;
  request: IncomingRequest;
  /** The path that the gateway is mounted under, or `""`. */
  mount: string;
  /** Headers that go on the response, whichever step makes it. */
  headers: [name: string, value: string][];
  /** Adds headers that depend on the response's own. */
  onHeaders?(headers: Headers): void;
  lifetime: Lifetime;
  outcome: Outcome;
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
  /** The account's object has been asked during this request, and knows nothing against the caller. */
  isConfirmed?: boolean;
  /** Under `format`, the hashes of a repeated cookie's other values. The origin may take any of them. */
  aliases?: string[];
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

/** The query and the changed headers as the origin gets them, without what it must not see. */
export interface Withheld {
  search: string;
  headers: ReadonlyMap<string, string | undefined>;
}

/** The start of a body that was being held and is to stream after all. */
export interface BodyStart {
  chunks: Uint8Array[];
  /** Until this settles the body is locked, and one more chunk may be added. */
  reading: Promise<ReadOutcome>;
  release(): void;
}

/** What the gateway has of the request's body. */
export interface BodyState {
  /** All of it, where it had to be held. */
  bytes?: Uint8Array;
  start?: BodyStart;
  /** How much of it has arrived. */
  size?: number;
  /** A copy of the start of one that was streamed, to recognise it if an error repeats it. */
  copy?: Uint8Array[];
}

export interface CreditsState {
  /** What this request would be charged, once something has asked. */
  charge?: Charge;
  /** Set while the charge may stand reserved along with an admission. `at` is known once it certainly does. */
  reservation?: { at?: number };
  /** The charge has been made final or given back. */
  isSettled?: boolean;
  /** What the request has cost. */
  paid?: number;
}

/** What became of the call to the origin. */
export interface UpstreamState {
  /** The origin that was called last, which may be the fallback. */
  target?: Origin;
  /** The last try's status, which may be Cloudflare's, and the wait for it. */
  call?: { status?: number; ms: number };
  /** The status that the origin itself answered with, now or in a replayed answer. */
  status?: number;
  isReplay?: boolean;
  /** Set where the answer's body is watched. It gives the cause if the origin breaks it off. */
  bodyEnd?: Promise<string | undefined>;
}

/** A request on its way through the steps. Each step writes its own members, and later steps read them. */
export interface RequestContext extends RequestBasics, RouteSelection {
  env: Bindings;
  config: Config;
  /** Keeps work going after the response, or after the client has left. */
  defer: Defer;
  /** The path below the mount, in the client's own spelling. */
  path: string;
  /** From `cors`: a preflight that is left to the origin. It has no credentials, and asks about the route's method. */
  isPreflight?: boolean;
  /** From `auth`. */
  caller?: Caller;
  withheld?: Withheld;
  /** From middleware, for the origin. */
  addedHeaders?: Headers;
  /** Set where the route has middleware. */
  cancellation?: Cancellation;
  body: BodyState;
  credits: CreditsState;
  upstream: UpstreamState;
}

export interface GatewayEnv {
  Bindings: Bindings;
  Variables: { gatewayBasics: RequestBasics; gatewayContext: RequestContext; gateway: GatewayVariable };
}

export type HonoContext = Context<GatewayEnv>;
export type Step = MiddlewareHandler<GatewayEnv>;

/** The route's idempotency policy, if the request has an Idempotency-Key for it to honour. */
export function idempotencyAskedFor({ route, request }: RequestContext): Route["idempotency"] {
  return route.idempotency && request.headers.has("idempotency-key") ? route.idempotency : undefined;
}
