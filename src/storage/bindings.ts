import { ConfigError } from "../errors/config-error.ts";
import type { IdempotencyStore } from "./idempotency/store.ts";
import type { Limiter } from "./limiter/limiter.ts";

export interface Bindings {
  GATEWAY_KV?: KVNamespace;
  LIMITER?: DurableObjectNamespace<Limiter>;
  IDEMPOTENCY?: DurableObjectNamespace<IdempotencyStore>;
  GATEWAY_DB?: D1Database;
  ADMIN_TOKEN?: string;
  ANALYTICS?: AnalyticsEngineDataset;
}

export type StoreBinding = Exclude<keyof Bindings, "ADMIN_TOKEN" | "ANALYTICS" | "GATEWAY_DB">;

const FIXES: Record<StoreBinding, string> = {
  GATEWAY_KV: "add it to wrangler.toml under [[kv_namespaces]]",
  LIMITER: 'export Limiter, and add it to wrangler.toml under [[durable_objects.bindings]] with class_name = "Limiter"',
  IDEMPOTENCY:
    'export IdempotencyStore, and add it to wrangler.toml under [[durable_objects.bindings]] with class_name = "IdempotencyStore"',
};

export function binding<Name extends StoreBinding>(
  env: Bindings,
  name: Name,
  neededBy = name.toString(),
): NonNullable<Bindings[Name]> {
  const value = env[name];
  if (!value) throw new ConfigError(neededBy, `the ${name} binding is missing; ${FIXES[name]}`);
  return value;
}

/** A new stub each time, since one that has thrown stays broken. */
export function limiterFor(env: Bindings, name: string): DurableObjectStub<Limiter> {
  const namespace = binding(env, "LIMITER");
  return namespace.get(namespace.idFromName(name));
}
