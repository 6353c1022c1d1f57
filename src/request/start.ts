import { basePath, baseRoutePath } from "hono/route";
import type { Caller } from "../accounts/caller.ts";
import { RequestBody } from "../body/request-body.ts";
import type { Config } from "../config/compile.ts";
import type { Route } from "../config/route.ts";
import type { OnFinish } from "../config/schema.ts";
import type { Bindings } from "../storage/bindings.ts";
import type { Defer } from "../storage/calls.ts";
import { sortableId } from "../util/crypto.ts";
import { type IncomingRequest, readRequest } from "../util/http/incoming.ts";
import type {
  HonoContext,
  MiddlewareState,
  RequestContext,
  RoutedContext,
  RouteSelection,
  Routing,
  StartedContext,
  Withheld,
} from "./context.ts";
import { Lifetime } from "./lifetime.ts";
import { Outcome } from "./outcome.ts";

const NO_HEADERS: Withheld["headers"] = new Map();

/** The one object behind a request's context at every stage. The types in `context.ts` say what its members mean. */
class Context implements RequestContext {
  readonly hono: HonoContext;
  readonly env: Bindings;
  readonly startedAt = Date.now();
  readonly id = `req_${sortableId(this.startedAt)}`;
  readonly request: IncomingRequest;
  readonly body = new RequestBody();
  readonly mount: string;
  readonly lifetime: Lifetime;
  readonly defer: Defer;
  readonly outcome = new Outcome();
  readonly headerEdits: ((headers: Headers) => void)[] = [];
  onFinish: OnFinish | undefined;
  isPreflight = false;
  caller: Caller | undefined;
  withheld: Withheld;
  middleware: MiddlewareState | undefined;
  soFar: RequestContext | undefined;
  // Set by `withRouting`. No type of an earlier stage shows them.
  config!: Config;
  path!: string;
  selection!: RouteSelection;
  route!: Route;

  constructor(hono: HonoContext) {
    this.hono = hono;
    this.env = hono.env ?? {};
    this.request = readRequest(hono.req.raw);
    this.mount = baseRoutePath(hono) === "/" ? "" : basePath(hono).replace(/\/$/, "");
    this.lifetime = new Lifetime(hono.req.raw);
    this.defer = this.lifetime.defer;
    this.withheld = { search: this.request.search, headers: NO_HEADERS };
  }

  get isJournaled(): boolean {
    return Boolean(this.env.GATEWAY_DB);
  }

  get isMonitored(): boolean {
    return Boolean(this.onFinish || this.env.ANALYTICS || this.env.GATEWAY_DB);
  }

  editHeaders(edit: (headers: Headers) => void): void {
    this.headerEdits.push(edit);
  }

  setOnFinish(onFinish: OnFinish | undefined): void {
    this.onFinish = onFinish;
  }

  withRouting({ config, path, selection }: Routing): RoutedContext {
    this.config = config;
    this.path = path;
    this.selection = selection;
    this.route = selection.route;
    this.soFar = this;
    return this;
  }

  passAsPreflight(): void {
    this.isPreflight = true;
  }

  withCaller(caller: Caller | undefined): RequestContext {
    this.caller = caller;
    return this;
  }

  withhold({ search = this.withheld.search, headers = NO_HEADERS }: Partial<Withheld>): void {
    const earlier = this.withheld.headers;
    this.withheld = { search, headers: earlier.size === 0 ? headers : new Map([...earlier, ...headers]) };
  }

  enterMiddleware(state: MiddlewareState): void {
    this.middleware = state;
  }
}

export function startRequest(hono: HonoContext): StartedContext {
  return new Context(hono);
}
