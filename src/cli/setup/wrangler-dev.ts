import { type ChildProcess, execFileSync, type StdioOptions, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createRequire } from "node:module";
import { createServer } from "node:net";
import { dirname, join, resolve } from "node:path";
import * as z from "zod/mini";
import { callback } from "../../config/values.ts";
import { listen } from "../../console/listen.ts";

export const WRANGLER_CONFIGS = ["wrangler.toml", "wrangler.json", "wrangler.jsonc"];
const folderRequire = createRequire(resolve("package.json"));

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

/** The wanted port, or any free one if it is taken and `strict` is not set. */
export async function freePort(wanted = 0, strict = false): Promise<number> {
  const probe = createServer();
  const port = await listen(probe, wanted).catch((error) => (strict ? Promise.reject(error) : listen(probe, 0)));
  await once(probe.close(), "close");
  return port;
}

function wranglerScript(): string {
  try {
    return join(dirname(folderRequire.resolve("wrangler/package.json")), "bin/wrangler.js");
  } catch {
    throw new Error("wrangler is not installed in this folder. Run: npm install wrangler@latest");
  }
}

function wranglerEnv(): NodeJS.ProcessEnv {
  return { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false", ...process.env };
}

/** Runs a command of the folder's own wrangler to its end. `input` is for what must not show in a list of processes. */
function runWrangler(args: string[], input: string): void {
  execFileSync(process.execPath, [wranglerScript(), ...args], { input, env: wranglerEnv(), stdio: "pipe" });
}

/** Serves this folder's Worker on loopback with the folder's own wrangler, which ends when this process does. */
export function wranglerDev(port: number, options: string[], stdio: StdioOptions): ChildProcess {
  const address = ["--ip", "127.0.0.1", "--port", String(port), "--inspector-port", "0"];
  const child = spawn(process.execPath, [wranglerScript(), "dev", ...address, "--log-level", "warn", ...options], {
    stdio,
    env: wranglerEnv(),
  });
  process.on("exit", () => child.kill());
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill());
  return child;
}

/** The folder's config and local variables. A config that cannot be read is left for `wrangler dev` to explain. */
function readProject(): { config: z.output<typeof configSchema>; vars: z.output<typeof varsSchema> } | undefined {
  try {
    const api = apiSchema.parse(folderRequire("wrangler"));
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
