import { Catalog, type ErrorOptions, isBuiltIn } from "../errors/catalog.ts";
import { ConfigError, Mistakes } from "../errors/config-error.ts";
import { type Bindings, binding, type StoreBinding } from "../storage/bindings.ts";
import { toHex } from "../util/crypto.ts";
import { decodeText } from "../util/text.ts";
import { BEARER, type KeysMethod, keySourceOf, type Source } from "./auth-schema.ts";
import { buildSoundRoutes } from "./build-routes.ts";
import type { RateLimit } from "./limit-schema.ts";
import { parseSound } from "./parse.ts";
import { type Route, usualLimits } from "./route.ts";
import { configSchema, type Plan, type Settings } from "./schema.ts";
import type { RouteTable } from "./table.ts";
import { isStrongToken } from "./values.ts";
import { type ConfigWarning, findWarnings } from "./warnings.ts";

export interface Admin {
  name: string;
  token: string;
  role: "read" | "write";
}

export interface Config {
  table: RouteTable;
  /** Where the routes come from. With `default`, one route takes every path. */
  routing: "default" | "openapi" | "routes";
  catalog: Catalog;
  plans: Map<string, Plan>;
  admins: Admin[];
  authFailureLimit: { limit: number; window: number } | false;
  /** The shapes of key that some route looks up. New keys get the first. */
  keyMethods: KeysMethod[];
  /** All JWTs are verified with the same secret or key set. */
  oneJwtKeySource: boolean;
  /** Every place, other than a bearer token, where some route takes a credential. */
  sources: Source[];
  /** Values from the config that must reach no log and no response. */
  secrets: string[];
  /** How long the journal keeps requests and counts. */
  retainMs: number;
  /** The most rows that the journal writes in a UTC day. It is infinite where there is no limit. */
  dailyRows: number;
  /** Likely mistakes that do not stop the gateway. */
  warnings: ConfigWarning[];
}

/** Everyone who may use the admin API. With nobody, it is off. */
function adminsOf(settings: Settings, adminToken: string | undefined): Admin[] {
  if (adminToken && !isStrongToken(adminToken))
    throw new ConfigError(
      "ADMIN_TOKEN",
      "is too weak; use at least 32 random characters, as from `openssl rand -hex 32`",
    );
  const admins: Admin[] = adminToken ? [{ name: "admin", token: adminToken, role: "write" }] : [];
  for (const [name, admin] of Object.entries(settings.admins ?? {})) {
    const twin = admins.find(({ token }) => token === admin.token);
    if (twin)
      throw new ConfigError(`admins.${name}.token`, `is also the token of ${twin.name}; give each admin their own`);
    admins.push({ name, ...admin });
  }
  return admins;
}

function checkErrors({ catalog = {}, rules = [] }: ErrorOptions, mistakes: Mistakes): void {
  const fail = (place: string, fix: string): void => mistakes.add(new ConfigError(place, fix));
  for (const [code, { status, message }] of Object.entries(catalog)) {
    if (!isBuiltIn(code) && (status === undefined || message === undefined))
      fail(`errors.catalog.${code}`, "a new code needs a status and a message");
  }
  for (const [index, { to, status, code, message }] of rules.entries()) {
    const place = `errors.rules[${index}]`;
    if (!isBuiltIn(to) && !Object.hasOwn(catalog, to))
      fail(`${place}.to`, "name a built-in code, or add this one to errors.catalog");
    if (!status && !code && !message) fail(place, "would match every error; give a status, code or message");
  }
}

function checkBindings(env: Bindings, routes: Route[], plans: Map<string, Plan>, mistakes: Mistakes): void {
  const need = (name: StoreBinding, place: string): unknown => mistakes.check(() => binding(env, name, place));
  const checkLimit = (limits: RateLimit[] | undefined, place: string): void => {
    for (const limit of limits ?? []) need(limit.store === "kv" ? "GATEWAY_KV" : "LIMITER", place);
  };
  for (const route of routes) {
    checkLimit(usualLimits(route), "rateLimit");
    if (route.concurrency.rule) need("LIMITER", "concurrency");
    if (route.auth.some(({ mode }) => mode === "keys")) need("GATEWAY_KV", "auth");
    if (route.cost > 0) need("LIMITER", "cost");
    if (route.idempotency) need("IDEMPOTENCY", "idempotency");
  }
  for (const [name, plan] of plans) {
    // A custom check names the plan itself. Any other account has its plan in KV.
    if (!routes.some((route) => route.auth.some(({ mode }) => mode === "custom"))) need("GATEWAY_KV", "plans");
    checkLimit(plan.rateLimit, `plans.${name}.rateLimit`);
    if (plan.concurrency) need("LIMITER", `plans.${name}.concurrency`);
    if (plan.monthlyQuota !== undefined) need("LIMITER", `plans.${name}.monthlyQuota`);
  }
}

/** A secret of bytes, in the forms that a variable would hold it in. */
function spellingsOf(secret: string | Uint8Array | undefined): (string | undefined)[] {
  if (!(secret instanceof Uint8Array)) return [secret];
  const base64 = btoa(String.fromCharCode(...secret)).replace(/=+$/, "");
  return [decodeText(secret), toHex(secret), base64, base64.replaceAll("+", "-").replaceAll("/", "_")];
}

function routingOf({ routes, openapi }: Settings): Config["routing"] {
  if (routes) return "routes";
  return openapi === undefined ? "default" : "openapi";
}

/** Checks a config and turns it into what requests need. Throws a `ConfigError` rather than leave anything open. */
export async function compile(input: unknown, env: Bindings): Promise<Config> {
  const mistakes = new Mistakes();
  const settings = parseSound(configSchema, input, mistakes);
  if (!settings) throw mistakes.first;
  checkErrors(settings.errors ?? {}, mistakes);
  const table = await buildSoundRoutes(settings, mistakes);
  const plans = new Map(Object.entries(settings.plans ?? {}));
  checkBindings(env, [...table.routes, ...table.proxied], plans, mistakes);
  const admins = mistakes.check(() => adminsOf(settings, env.ADMIN_TOKEN)) ?? [];
  mistakes.raise();

  const methods = [...new Set([table.fallback, ...table.routes].flatMap((route) => route.auth))];
  const jwtMethods = methods.filter((method) => method.mode === "jwt");
  const sources = methods.flatMap(({ from }) => from);
  const distinctSources = new Map(sources.map((source) => [`${source.kind} ${source.name}`, source]));
  const secrets = [
    ...admins.map(({ token }) => token),
    ...jwtMethods.flatMap(({ secret }) => spellingsOf(secret)),
    // The last word too, for a value such as "Bearer …" that an origin quotes in part.
    ...table.routes.flatMap(({ origin }) => origin.headers.flatMap(([, value]) => [value, value.split(" ").at(-1)])),
  ];
  return {
    table,
    routing: routingOf(settings),
    catalog: new Catalog(settings.errors),
    plans,
    admins,
    retainMs: settings.journal?.retain ?? 30 * 86_400_000,
    dailyRows: settings.journal?.dailyRows ?? Number.POSITIVE_INFINITY,
    warnings: findWarnings(table, settings.errors),
    authFailureLimit: settings.authFailureLimit ?? { limit: 100, window: 60_000 },
    oneJwtKeySource: new Set(jwtMethods.map(keySourceOf)).size < 2,
    sources: [...distinctSources.values()].filter((source) => source !== BEARER),
    keyMethods: methods.filter((method) => method.mode === "keys"),
    secrets: [...new Set(secrets)].filter((secret) => secret !== undefined),
  };
}
