import { randomBytes } from "node:crypto";
import * as z from "zod/mini";
import { callback } from "../../config/values.ts";
import { runWrangler, wranglerApi } from "./wrangler-dev.ts";

const apiSchema = z.object({
  unstable_readConfig: callback<(args: object, options: object) => unknown>(),
  unstable_getVarsForDev: callback<(...args: unknown[]) => unknown>(),
});
const configSchema = z.object({
  configPath: z.optional(z.string()),
  cache: z.optional(z.object({ enabled: z.optional(z.boolean()) })),
  secrets_store_secrets: z._default(z.array(z.object({ store_id: z.string(), secret_name: z.string() })), []),
});
const varsSchema = z.record(z.string(), z.object({ value: z.unknown() }));

const CACHE_WARNING =
  "cache: Workers Cache answers before the gateway runs, and so before any guard; the gateway keeps its answers out of it except under edgeCache, so remove [cache] unless a route has that, and purge what was cached before";

/** The folder's config and local variables. A config that cannot be read is left for `wrangler dev` to explain. */
function readProject(): { config: z.output<typeof configSchema>; vars: z.output<typeof varsSchema> } | undefined {
  try {
    const api = apiSchema.parse(wranglerApi());
    const config = configSchema.parse(api.unstable_readConfig({}, { hideWarnings: true }));
    const vars = varsSchema.parse(api.unstable_getVarsForDev(config.configPath, undefined, {}, undefined, true));
    return { config, vars };
  } catch {
    return undefined;
  }
}

/** Fills the local Secrets Store in `state`, which is otherwise empty. Returns what to warn of in wrangler's config. */
export function prepareProject(state: string): string[] {
  const project = readProject();
  if (!project) return [];
  const warnings = project.config.cache?.enabled ? [CACHE_WARNING] : [];
  const secrets = new Map(
    project.config.secrets_store_secrets.map((one) => [`${one.store_id} ${one.secret_name}`, one]),
  );
  for (const { store_id: store, secret_name: name } of secrets.values()) {
    const local = project.vars[name]?.value;
    const options = ["--name", name, "--scopes", "workers", "--persist-to", state];
    runWrangler(
      ["secrets-store", "secret", "create", store, ...options],
      String(local ?? randomBytes(32).toString("hex")),
    );
    if (local === undefined)
      warnings.push(
        `secrets_store_secrets: ${name} was checked with a random value; to check your own, put ${name} in .dev.vars`,
      );
  }
  return warnings;
}
