import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const [, compatibilityDate] = readFileSync(`${ROOT}/wrangler.toml`, "utf8").match(
  /^compatibility_date = "(.*)"/m,
);

export const WORKER_BUILD = {
  bundle: true,
  format: "esm",
  conditions: ["workerd", "worker", "browser"],
  external: ["cloudflare:workers"],
};

const prebuilt = {
  name: "prebuilt",
  setup: (builder) =>
    builder.onResolve({ filter: /^envelope-gateway$|\/src\/index\.ts$/ }, () => ({
      path: `${process.env.PREBUILT}/index.mjs`,
      external: builder.initialOptions.external.includes("envelope-gateway"),
    })),
};

export async function bundle(contents, options) {
  const stdin = options?.stdin ?? { contents, resolveDir: ROOT };
  // A Worker that imports zod or Hono must share one copy with the gateway, as a user's does.
  const plugins = process.env.PREBUILT && !/"(zod|hono)/.test(stdin.contents) ? [prebuilt] : [];
  const { outputFiles } = await build({
    ...WORKER_BUILD,
    stdin,
    write: false,
    plugins,
    minifyWhitespace: plugins.length > 0,
    ...options,
  });
  return outputFiles[0].text;
}

export const STORES = {
  kvNamespaces: ["GATEWAY_KV"],
  durableObjects: {
    LIMITER: { className: "Limiter", useSQLite: true },
    IDEMPOTENCY: { className: "IdempotencyStore", useSQLite: true },
  },
};

// Tests call the direct socket: miniflare's front Worker hides disconnects, and takes time.
const WORKER = { name: "gateway", modules: true, compatibilityDate, unsafeDirectSockets: [{ host: "127.0.0.1" }] };

const start = (options) => new Miniflare(convertV4MiniflareOptions({ cf: false, ...options }));

/** Starts a Worker in a workerd of its own. */
export async function launch(script, options) {
  const miniflare = start({ ...WORKER, script, ...options });
  return { miniflare, url: (await miniflare.unsafeGetDirectURL()).origin };
}

/** Starts several named Workers in one workerd. */
export const launchAll = (workers, options) =>
  start({ ...options, workers: workers.map((worker) => ({ ...WORKER, ...worker })) });

/** The workerd processes that this process has started, oldest first. */
export const runtimes = () => process._getActiveHandles().filter((handle) => handle.spawnfile?.includes("workerd"));
