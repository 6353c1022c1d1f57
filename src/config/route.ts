import { ConfigError, Mistakes } from "../errors/config-error.ts";
import { type Protocol, putsErrorsInSuccess } from "../errors/protocols/protocol.ts";
import type { Operation } from "../openapi/operation.ts";
import { foldPath } from "../paths/path.ts";
import { hasParam, type Pattern } from "../paths/pattern.ts";
import type { Routable } from "../paths/tree.ts";
import { type AuthMethod, BEARER } from "./auth-schema.ts";
import type { Concurrency, RateLimit } from "./limit-schema.ts";
import type { GatewayMiddleware } from "./middleware.ts";
import type {
  AllowList,
  BreakerOptions,
  DetectError,
  Guard,
  Policies,
  ReadCost,
  Schemas,
  Service,
  Settings,
} from "./schema.ts";
import { GUARDS } from "./schema.ts";

/** Workers let `waitUntil` run this long after a response has ended or its client has left. */
export const WAIT_UNTIL_MS = 30_000;

export interface Origin {
  /** Scheme, host and port. */
  root: string;
  host: string;
  basePath: string;
  service?: Service;
  headers: [string, string][];
  stripPrefix: string;
  stripSegments: string[];
  rewriteUrls: boolean;
  /** Has the same headers and path rules. */
  fallback?: Origin;
  breaker?: BreakerOptions;
}

export interface Idempotency {
  required: boolean;
  ttlMs: number;
  leaseMs: number;
}

/** A route as it was written, in `routes` or as an OpenAPI operation. */
export interface RouteDeclaration extends Routable {
  /** For logs. */
  name: string;
  /** Where it stands in the config, for mistakes. */
  place: string;
  policies: Policies;
  /** Names the counter of its own `rateLimit`. */
  counter: string;
  operation?: Operation;
  /** One of the gateway's own routes. */
  own?: "health" | "errors" | "errors.json" | "usage" | "admin" | "unknown" | "resource metadata";
}

/** Every policy of a route, with the defaults filled in. */
export interface Route {
  name: string;
  own?: RouteDeclaration["own"];
  patterns: Pattern[];
  origin: Origin;
  timeoutMs: number;
  /** How many more tries a failed call may get. */
  retries: number;
  /** The wait for one try of a read. */
  tryTimeoutMs?: number;
  /** Cloudflare's cache applies as it would without the gateway. */
  edgeCache: boolean;
  /** Empty on a public route. */
  auth: AuthMethod[];
  /** A request without credentials passes, as one that has no caller. */
  anonymous: boolean;
  /** The caller must hold all the scopes of any one of these sets. */
  scopeSets: string[][];
  tenantParam?: string;
  /** Unset where other sites' pages are blocked. */
  cors?: AllowList | "pass";
  maxBody: number;
  /** `"default"` stands for the key's limit, the plan's or `defaultLimits`. */
  limits: (RateLimit | "default")[];
  defaultLimits: RateLimit[];
  /** Names the counters of its own limits. Unset where it has only the default. */
  counter?: string;
  /** `pool` names the slots of its own limit. Without one, `rule` is the top level's, which a plan may replace. */
  concurrency: { rule: Concurrency | false; pool?: string };
  /** Some callers take a slot here, by that rule or by their plan's. */
  takesSlots: boolean;
  /** What is reserved. */
  cost: number;
  /** Where the origin says how much of `cost` to charge. */
  costHeader?: string;
  /** Reads the charge from the answer's body. */
  readCost?: ReadCost;
  use: GatewayMiddleware[];
  idempotency?: Idempotency;
  validate?: Schemas;
  /** Unset where its checks are switched off. */
  operation?: Operation;
  rewriteErrors: boolean | "opt-in";
  rewriteStreams: boolean;
  /** MCP's is `"jsonrpc"`. */
  protocol?: Protocol;
  isMcp: boolean;
  detectError?: DetectError;
  /** The guards that only log what they would refuse. */
  observe: readonly Guard[];
}

const DEFAULT_LIMIT: RateLimit = { limit: 600, window: 60_000, by: "key", store: "durable", onFailure: "allow" };

const DEFAULT_AUTH: AuthMethod = { mode: "format", from: [BEARER] };

export function authMethods(auth: Policies["auth"] = DEFAULT_AUTH): AuthMethod[] {
  return auth === "none" ? [] : [auth].flat();
}

/** Whether a method finds out who is calling, and does not only look at the credential's shape. */
export function isVerifying({ mode }: AuthMethod): boolean {
  return mode !== "format";
}

/** Whether the origin gets the credential and still judges it, so that the gateway's own check is not the only one. */
export function isJudgedByOrigin(method: AuthMethod): boolean {
  return method.mode === "format" || (method.mode === "keys" && method.forward === true);
}

/** Whether the gateway alone decides who may use a route. Observing never waives that. */
export function isGuardedByGateway({ auth, cost }: Route): boolean {
  return cost > 0 || !auth.every(isJudgedByOrigin);
}

/** Whether a route reads a JSON success, for its errors or its cost. */
export function examinesAnswers({ protocol, detectError, readCost }: Route): boolean {
  return detectError !== undefined || readCost !== undefined || putsErrorsInSuccess(protocol);
}

/** Whether a route reads a stream's events, for its errors or its cost. */
export function readsStreams({ rewriteStreams, readCost }: Route): boolean {
  return rewriteStreams || readCost !== undefined;
}

/** An MCP route has its protected resource metadata here, followed by its own path. */
export const METADATA_PATH = "/.well-known/oauth-protected-resource";

/** Where the clients of an MCP server can log in. */
export function issuersOf({ isMcp, auth }: Route): string[] {
  return isMcp ? [...new Set(auth.flatMap((method) => (method.mode === "jwt" ? (method.issuer ?? []) : [])))] : [];
}

/** A route's limits for a caller with no plan and no limit of their own. */
export function usualLimits({ limits, defaultLimits }: Route): RateLimit[] {
  return limits.flatMap((entry) => (entry === "default" ? defaultLimits : entry));
}

function originOf(origin: Settings["origin"]): Origin {
  const settings: Extract<typeof origin, { headers?: object }> = origin;
  const { url, service, fallback, breaker, headers = {}, stripPrefix = "", rewriteUrls = false } = settings;
  const at = ({ origin: root, host, pathname }: URL): Origin => ({
    root,
    host,
    basePath: pathname.replace(/\/+$/, ""),
    rewriteUrls,
    headers: Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]),
    stripPrefix: stripPrefix.replace(/\/+$/, ""),
    stripSegments: foldPath(stripPrefix).map(({ folded }) => folded),
  });
  return { ...at(url), service, breaker, fallback: fallback && at(fallback) };
}

function idempotencyOf(policy: Policies["idempotency"] = "off", timeoutMs: number): Idempotency | undefined {
  const { mode, ttl, lease } = typeof policy === "string" ? { mode: policy } : policy;
  if (mode === "off") return undefined;
  return { required: mode === "required", ttlMs: ttl ?? 86_400_000, leaseMs: lease ?? timeoutMs + WAIT_UNTIL_MS };
}

interface Cost {
  max: number;
  header?: string;
  read?: ReadCost;
}

function definedIn(policies: Policies | undefined): Policies {
  return Object.fromEntries(Object.entries(policies ?? {}).filter(([, value]) => value !== undefined));
}

/** Merges the defaults, an OpenAPI operation and an entry of `routes`, in that order. Either of the two may be absent. */
export function resolveRoute(defaults: Settings, entry?: RouteDeclaration, imported?: RouteDeclaration): Route {
  const sources = [entry, imported].filter((source) => source !== undefined);
  const own = { ...definedIn(imported?.policies), ...definedIn(entry?.policies) };
  const policy = { ...defaults, ...own };
  const operation = imported?.operation;
  const needsCaller = own.auth || own.scopes?.length || own.tenantParam || own.cost;
  const access = needsCaller ? undefined : operation?.access;
  const auth = access === "public" ? [] : authMethods(policy.auth);
  const guarded = auth.length > 0;
  const patterns = sources.map((source) => source.pattern);
  const timeoutMs = policy.timeout ?? 30_000;
  const scopes = guarded ? [...new Set([...(policy.scopes ?? []), ...(imported?.policies.scopes ?? [])])] : [];
  const documented = auth.some(isVerifying) ? (operation?.scopeSets ?? []) : [];
  const { tenantParam } = policy;
  const cost: Cost = typeof policy.cost === "object" ? policy.cost : { max: policy.cost ?? 0 };
  const pool = sources.find((source) => source.policies.concurrency !== undefined)?.name;
  const plansHaveSlots = auth.some(isVerifying) && Object.values(defaults.plans ?? {}).some((plan) => plan.concurrency);
  const readCost = guarded ? cost.read : undefined;
  const protocol = policy.protocol === "mcp" ? "jsonrpc" : policy.protocol || undefined;
  return {
    name: imported?.name ?? entry?.name ?? "none",
    own: entry?.own,
    patterns,
    origin: originOf(policy.origin),
    timeoutMs,
    retries: policy.retry ? policy.retry.attempts : 0,
    tryTimeoutMs: policy.retry ? policy.retry.timeout : undefined,
    edgeCache: !guarded && policy.edgeCache === true,
    auth,
    anonymous: !guarded || access === "optional",
    scopeSets: documented.length > 0 ? documented.map((set) => [...scopes, ...set]) : [scopes],
    tenantParam:
      guarded && tenantParam && patterns.some((pattern) => hasParam(pattern, tenantParam)) ? tenantParam : undefined,
    cors: policy.cors === "block" ? undefined : policy.cors,
    maxBody: policy.maxBody ?? 1024 * 1024,
    limits: own.rateLimit ?? ["default"],
    defaultLimits: defaults.rateLimit ?? [DEFAULT_LIMIT],
    counter: sources.find((source) => source.policies.rateLimit !== undefined)?.counter,
    concurrency: { rule: policy.concurrency ?? false, pool },
    takesSlots: Boolean(policy.concurrency) || (pool === undefined && plansHaveSlots),
    cost: guarded ? cost.max : 0,
    costHeader: cost.header,
    readCost,
    use: policy.use ?? [],
    idempotency: guarded ? idempotencyOf(policy.idempotency, timeoutMs) : undefined,
    validate: policy.validate || undefined,
    operation: policy.validate === false ? undefined : operation,
    rewriteErrors: policy.protocol ? "opt-in" : (policy.rewriteErrors ?? true),
    rewriteStreams: policy.rewriteStreams ?? (protocol !== undefined || readCost !== undefined),
    protocol,
    isMcp: policy.protocol === "mcp",
    detectError: policy.detectError || undefined,
    observe: policy.observe === true ? GUARDS : policy.observe || [],
  };
}

/** Refuses a policy that could not be enforced, since ignoring it would leave the route more open than it reads. */
export function checkRoute(route: Route, { place, policies }: Pick<RouteDeclaration, "place" | "policies">): void {
  const mistakes = new Mistakes();
  const failed = new Set<string>();
  // One key's later mistakes follow from its first.
  const fail = (key: keyof Policies, fix: string): void => {
    if (failed.has(key)) return;
    failed.add(key);
    mistakes.add(new ConfigError(key in policies && place ? `${place}.${key}` : key, `${fix} (on ${route.name})`));
  };
  if (route.auth.length === 0) {
    const needsCaller = 'needs a caller; remove it, or give the route an auth other than "none"';
    if (policies.scopes?.length) fail("scopes", needsCaller);
    if (policies.tenantParam) fail("tenantParam", needsCaller);
    if (policies.cost) fail("cost", needsCaller);
    if (idempotencyOf(policies.idempotency, 0)) fail("idempotency", needsCaller);
  }
  if (policies.edgeCache && !route.edgeCache)
    fail("edgeCache", 'would serve one caller\'s answer to the next; use it only with auth: "none"');
  if (policies.tenantParam && !route.tenantParam) fail("tenantParam", "name a parameter of the route's path");
  const hasTenants = (method: AuthMethod): boolean =>
    method.mode === "jwt" ? method.claims?.tenants !== undefined : isVerifying(method);
  if (route.tenantParam && !route.auth.some(hasTenants))
    fail("tenantParam", "only keys, custom checks and a JWT with claims.tenants list tenants; use one of these");
  if (route.scopeSets.some((set) => set.length > 0) && !route.auth.some(isVerifying)) {
    fail("scopes", 'there is nothing to check them against; use auth mode "keys", "jwt" or "custom"');
  }
  if (route.cost > 0 && !route.auth.every(isVerifying))
    fail("cost", 'there is no account to charge; use auth mode "keys", "jwt" or "custom"');
  const header = route.validate?.header;
  if (header && !("shape" in header) && !("in" in header)) fail("validate", "make the header schema a z.object()");
  mistakes.raise();
}
