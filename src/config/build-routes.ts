import { ConfigError, Mistakes } from "../errors/config-error.ts";
import { parseRoutePath } from "../paths/pattern.ts";
import type { AuthMethod } from "./auth-schema.ts";
import { authMethods, checkRoute, isVerifying, METADATA_PATH, type Route, type RouteDeclaration } from "./route.ts";
import { isSameMethod } from "./same-method.ts";
import type { Policies, Settings } from "./schema.ts";
import { RouteTable } from "./table.ts";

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
    rateLimit: [],
    concurrency: false,
    cost: 0,
    use: [],
    idempotency: "off",
    validate: {},
    observe: false,
    edgeCache: false,
    retry: false,
    protocol: false,
    maxBody: 65_536,
  };
  const verifying = [settings, ...declared].flatMap(({ auth }) => authMethods(auth)).filter(isVerifying);
  const distinct: AuthMethod[] = [];
  for (const method of verifying) if (!distinct.some((other) => isSameMethod(method, other))) distinct.push(method);
  const routes: (Entry & Pick<RouteDeclaration, "own">)[] = [
    { own: "health", path: "/_gateway/health" },
    { own: "errors", path: "/_gateway/errors" },
    { own: "errors.json", path: "/_gateway/errors.json" },
    { own: "usage", path: "/_gateway/usage", auth: distinct },
    // A key's record can be larger than any one request that made it.
    { own: "admin", path: "/_gateway/admin/restore", cors: "block", maxBody: 262_144 },
    { own: "admin", path: "/_gateway/admin/*", cors: "block" },
    { own: "unknown", path: "/_gateway/*" },
    { own: "resource metadata", path: `${METADATA_PATH}/*`, cors: { origins: ["*"] } },
  ];
  return routes.map(({ own, ...entry }, rank) => ({ ...declare({ ...open, ...entry }, "", rank), own }));
}

/** Catches top-level policies that no route could ever apply. */
function checkDefaults(settings: Settings, routes: Route[]): void {
  const proxied = routes.filter((route) => !route.own);
  if (proxied.every((route) => route.auth.length === 0)) {
    for (const route of proxied) checkRoute(route, { place: "", policies: { ...settings, edgeCache: undefined } });
  }
  if (settings.tenantParam && !proxied.some((route) => route.tenantParam)) {
    throw new ConfigError(
      "tenantParam",
      "no guarded route has a path parameter of this name; add one, or remove the key",
    );
  }
  if (settings.edgeCache && !proxied.some((route) => route.auth.length === 0))
    throw new ConfigError("edgeCache", 'applies only to routes with auth: "none"; add one, or remove the key');
  const hasAccounts = proxied.some((route) => route.auth.some(isVerifying));
  if (Object.keys(settings.plans ?? {}).length > 0 && !hasAccounts) {
    throw new ConfigError("plans", 'no caller has an account; use auth mode "keys", "jwt" or "custom"');
  }
}

/** The document's routes, or `undefined` if it has a mistake. */
async function importedRoutes({ openapi }: Settings, mistakes: Mistakes): Promise<RouteDeclaration[] | undefined> {
  if (openapi === undefined) return [];
  const { importDocument } = await import("./openapi.ts");
  return importDocument(openapi).catch((error) => {
    mistakes.add(error);
    return undefined;
  });
}

/** Turns `routes` and the OpenAPI document into one table, and notes their mistakes. It needs no bindings. */
export async function buildSoundRoutes(settings: Settings, mistakes: Mistakes): Promise<RouteTable> {
  const { openapi, routes: written = [] } = settings;
  const imported = await importedRoutes(settings, mistakes);
  const operations = imported ?? [];
  const own = ownRoutes(settings, [...written, ...operations.map(({ policies }) => policies)]);
  const entries = written.flatMap(
    (entry, index) => mistakes.check(() => declare(entry, `routes[${index}]`, own.length + index)) ?? [],
  );
  const isWhole = entries.length === written.length && imported !== undefined;
  if (!settings.routes && openapi === undefined) entries.push(declare({ path: "/*" }, "", own.length));
  const table = new RouteTable(settings, [...own, ...entries], operations, mistakes);
  if (isWhole) mistakes.check(() => checkDefaults(settings, table.routes));
  return table;
}

/** The same, but it throws a `ConfigError` if there is any mistake. */
export async function buildRoutes(settings: Settings): Promise<RouteTable> {
  const mistakes = new Mistakes();
  const table = await buildSoundRoutes(settings, mistakes);
  mistakes.raise();
  return table;
}
