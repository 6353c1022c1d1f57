import type { Context } from "hono";
import type { Caller } from "../accounts/caller.ts";
import type { RequestBody } from "../body/request-body.ts";
import type { Config } from "../config/compile.ts";
import type { GatewayVariable } from "../config/middleware.ts";
import type { Route } from "../config/route.ts";
import type { OnFinish } from "../config/schema.ts";
import type { GatewayError } from "../errors/error.ts";
import type { Segment } from "../paths/path.ts";
import type { Params } from "../paths/pattern.ts";
import type { Bindings } from "../storage/bindings.ts";
import type { Defer } from "../storage/calls.ts";
import type { IncomingRequest } from "../util/http/incoming.ts";
import type { Cancellation } from "./cancellation.ts";
import type { Lifetime } from "./lifetime.ts";
import type { Outcome } from "./outcome.ts";

// A request has one context. Its three types show what is known so far, so that a step which needs the route or the
// caller does not compile before the step that finds it.

export interface GatewayEnv {
  Bindings: Bindings;
  Variables: { gateway: GatewayVariable };
}

export type HonoContext = Context<GatewayEnv>;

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

export interface Routing {
  config: Config;
  /** The path below the mount, in the client's own spelling. */
  path: string;
  selection: RouteSelection;
}

/** What a route's middleware has for the call to the origin. */
export interface MiddlewareState {
  originHeaders: Headers;
  cancellation: Cancellation;
}

/** What every request has, even one that meets a broken config. */
export interface StartedContext {
  readonly hono: HonoContext;
  readonly env: Bindings;
  readonly id: string;
  readonly startedAt: number;
  readonly request: IncomingRequest;
  readonly body: RequestBody;
  /** The path that the gateway is mounted under, or `""`. */
  readonly mount: string;
  readonly lifetime: Lifetime;
  /** Keeps work going after the response, or after the client has left. */
  readonly defer: Defer;
  /** Only its methods change it. */
  readonly outcome: Readonly<Outcome>;
  readonly onFinish: OnFinish | undefined;
  readonly isJournaled: boolean;
  /** Something hears of successes too. */
  readonly isMonitored: boolean;
  /** For an error or an event, which tell of a request however far it got. Unset until it has a route. */
  readonly soFar: RequestContext | undefined;
  readonly headerEdits: readonly ((headers: Headers) => void)[];
  /** Changes the headers of the response, whichever step makes it. */
  editHeaders(edit: (headers: Headers) => void): void;
  setOnFinish(onFinish: OnFinish | undefined): void;
  withRouting(routing: Routing): RoutedContext;
}

/** A request whose route has been found. */
export interface RoutedContext extends StartedContext, Readonly<Routing> {
  readonly route: Route;
  /** A preflight that is left to the origin. It has no credentials, and asks about the route's method. */
  readonly isPreflight: boolean;
  passAsPreflight(): void;
  withCaller(caller: Caller | undefined): RequestContext;
}

/** A request that has been through authentication. */
export interface RequestContext extends RoutedContext {
  /** Unset where it has no credential. */
  readonly caller: Caller | undefined;
  readonly withheld: Withheld;
  /** Set where the route has middleware. */
  readonly middleware: MiddlewareState | undefined;
  /** Keeps something more from the origin. */
  withhold(changes: Partial<Withheld>): void;
  enterMiddleware(state: MiddlewareState): void;
}

/** The route's idempotency policy, if the request has an Idempotency-Key for it to honour. */
export function idempotencyAskedFor({ route, request }: RoutedContext): Route["idempotency"] {
  return route.idempotency && request.headers.has("idempotency-key") ? route.idempotency : undefined;
}
