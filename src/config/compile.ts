import { Catalog, type ErrorOptions, isBuiltIn } from "../errors/catalog.ts";
import { ConfigError } from "../errors/config-error.ts";
import { parseRoutePath } from "../paths/pattern.ts";
import { type Bindings, binding } from "../storage/bindings.ts";
import { parseConfig } from "./parse.ts";
import { authMethods, checkRoute, type Route, type RouteDeclaration } from "./route.ts";
import { configSchema, type KeysMethod, type Plan, type Policies, type RateLimit, type Settings } from "./schema.ts";
import { RouteTable } from "./table.ts";

export interface Config {
  table: RouteTable;
  catalog: Catalog;
  plans: Map<string, Plan>;
  authFailureLimit: { limit: number; window: number } | false;
  /** The shapes of key that some route looks up. New keys get the first. */
  keyMethods: KeysMethod[];
  /** Values from the config that must reach no log and no response. */
  secrets: string[];
}

type Entry = NonNullable<Settings["routes"]>[number];

function declare({ path, methods, ...policies }: Entry, place: string, rank: number): RouteDeclaration {
  const pattern = parseRoutePath(path);
  if (!pattern)
    throw new ConfigError(`${place}.path`, 'write a path such as "/users/:id" or "/files/*"; "*" goes last');
  const name = methods ? `${methods.toSorted().join(",")} ${path}` : path;
  return { name, counter: name, place, pattern, methods: methods && new Set(methods), rank, policies };
}

function ownRoutes(settings: Settings, declared: Policies[]): RouteDeclaration[] {
  const open: Policies = {
    auth: "none",
    scopes: [],
    rateLimit: false,
    cost: 0,
    idempotency: "off",
    validate: {},
    maxBody: 65_536,
  };
  const verifying = [settings, ...declared]
    .flatMap(({ auth }) => authMethods(auth))
    .filter(({ mode }) => mode !== "format");
  const distinct = [
    ...new Map(
      verifying.map((method) => [
        JSON.stringify(method, (_, value) => (value instanceof RegExp ? String(value) : value)),
        method,
      ]),
    ).values(),
  ];
  const routes: [RouteDeclaration["own"], Entry][] = [
    ["health", { ...open, path: "/_gateway/health" }],
    ["errors", { ...open, path: "/_gateway/errors" }],
    ["errors.json", { ...open, path: "/_gateway/errors.json" }],
    ["usage", { ...open, path: "/_gateway/usage", auth: distinct }],
    ["admin", { ...open, path: "/_gateway/admin/*", cors: "block" }],
    ["unknown", { ...open, path: "/_gateway/*" }],
  ];
  return routes.map(([own, entry], rank) => ({ ...declare(entry, "", rank), own }));
}

function checkErrors({ catalog = {}, rules = [] }: ErrorOptions): void {
  for (const [code, { status, message }] of Object.entries(catalog)) {
    if (!isBuiltIn(code) && (status === undefined || message === undefined)) {
      throw new ConfigError(`errors.catalog.${code}`, "a new code needs a status and a message");
    }
  }
  for (const [index, { to, status, code, message }] of rules.entries()) {
    const place = `errors.rules[${index}]`;
    if (!isBuiltIn(to) && !Object.hasOwn(catalog, to)) {
      throw new ConfigError(`${place}.to`, "name a built-in code, or add this one to errors.catalog");
    }
    if (!status && !code && !message)
      throw new ConfigError(place, "would match every error; give a status, code or message");
  }
}

function checkBindings(env: Bindings, routes: Route[], plans: Map<string, Plan>): void {
  const checkLimit = (limit: RateLimit | false | undefined, place: string): void => {
    if (limit) binding(env, limit.store === "kv" ? "GATEWAY_KV" : "LIMITER", place);
  };
  for (const route of routes) {
    checkLimit(route.rateLimit, "rateLimit");
    if (route.auth.some(({ mode }) => mode === "keys")) binding(env, "GATEWAY_KV", "auth");
    if (route.cost > 0) binding(env, "LIMITER", "cost");
    if (route.idempotency) binding(env, "IDEMPOTENCY", "idempotency");
  }
  for (const [name, plan] of plans) {
    binding(env, "GATEWAY_KV", "plans");
    checkLimit(plan.rateLimit, `plans.${name}.rateLimit`);
    if (plan.monthlyQuota !== undefined) binding(env, "LIMITER", `plans.${name}.monthlyQuota`);
  }
  const token = env.ADMIN_TOKEN;
  if (token && (!/^[\w.~+/=-]{32,}$/.test(token) || new Set(token).size < 8)) {
    throw new ConfigError(
      "ADMIN_TOKEN",
      "is too weak; use at least 32 random characters, as from `openssl rand -hex 32`",
    );
  }
}

/** Catches top-level policies that no route could ever apply. */
function checkDefaults(settings: Settings, routes: Route[]): void {
  const proxied = routes.filter((route) => !route.own);
  if (proxied.every((route) => route.auth.length === 0)) {
    for (const route of proxied) checkRoute(route, { place: "", policies: settings });
  }
  if (settings.tenantParam && !proxied.some((route) => route.tenantParam)) {
    throw new ConfigError(
      "tenantParam",
      "no guarded route has a path parameter of this name; add one, or remove the key",
    );
  }
  const hasAccounts = proxied.some((route) => route.auth.some(({ mode }) => mode !== "format"));
  if (Object.keys(settings.plans ?? {}).length > 0 && !hasAccounts) {
    throw new ConfigError("plans", 'no caller has an account; use auth mode "keys" or "jwt"');
  }
}

/** Checks a config and turns it into what requests need. Throws a `ConfigError` rather than leave anything open. */
export async function compile(input: unknown, env: Bindings): Promise<Config> {
  const settings = parseConfig(configSchema, input);
  checkErrors(settings.errors ?? {});
  const operations =
    settings.openapi === undefined ? [] : await (await import("./openapi.ts")).importDocument(settings.openapi);
  const written = settings.routes ?? [];
  const own = ownRoutes(settings, [...written, ...operations.map(({ policies }) => policies)]);
  const entries = written.map((entry, index) => declare(entry, `routes[${index}]`, own.length + index));
  if (!settings.routes && settings.openapi === undefined) entries.push(declare({ path: "/*" }, "", own.length));
  const table = new RouteTable(settings, [...own, ...entries], operations);
  const plans = new Map(Object.entries(settings.plans ?? {}));
  checkDefaults(settings, table.routes);
  checkBindings(env, table.routes, plans);

  const methods = [...new Set([table.fallback, ...table.routes].flatMap((route) => route.auth))];
  const secrets = [
    env.ADMIN_TOKEN,
    ...methods.map((method) => (method.mode === "jwt" ? method.secret : undefined)),
    // The last word too, for a value such as "Bearer …" that an origin quotes in part.
    ...table.routes.flatMap(({ origin }) => origin.headers.flatMap(([, value]) => [value, value.split(" ").at(-1)])),
  ];
  return {
    table,
    catalog: new Catalog(settings.errors),
    plans,
    authFailureLimit: settings.authFailureLimit ?? { limit: 100, window: 60_000 },
    keyMethods: methods.filter((method) => method.mode === "keys"),
    secrets: [...new Set(secrets)].filter((secret) => secret !== undefined),
  };
}
