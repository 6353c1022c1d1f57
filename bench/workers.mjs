import { fork } from "node:child_process";
import { once } from "node:events";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { bundle, compatibilityDate } from "../test/support/runtime.js";

export const ADMIN_TOKEN = "bench-admin-token-5f2c9e71b8a04d63";

export async function startOrigin() {
  const child = fork(new URL("origin.mjs", import.meta.url));
  return { ...(await once(child, "message"))[0], stop: () => child.disconnect() };
}

export const BARE = `
  export const app = { fetch: (request, env) => fetch(env.ORIGIN_URL + new URL(request.url).pathname, request) };
  export class Limiter {}`;
export const STACK = 'export * from "./bench/stack.js";';
export const gateway = (config) => `
  import { createGateway } from "./src/index.ts";
  export { Limiter } from "./src/index.ts";
  export const app = createGateway((env) => ({ origin: env.ORIGIN_URL, auth: { mode: "keys", prefix: "sk_" }, ...${JSON.stringify(config)} }));`;

/** A counted Worker reports its storage calls and written rows. Counting takes time, so it is never the timed one. */
const COUNTED = `
  import { calls, instrument } from "./test/support/instrument.js";
  import { app, Limiter as Base } from "contender";
  export class Limiter extends Base {
    constructor(ctx, env) {
      for (const [owner, method] of [[ctx.storage, "put"], [ctx.storage, "setAlarm"], [ctx.storage.kv, "put"], [ctx.storage.kv, "delete"]]) {
        const real = owner[method].bind(owner);
        owner[method] = (...args) => ((calls.rows = (calls.rows ?? 0) + 1), real(...args));
      }
      super(ctx, env);
    }
  }
  export default instrument(app);`;

async function workerFor(name, { source, vars, counted }, originUrl) {
  const contender = {
    name: "contender",
    setup(build) {
      build.onResolve({ filter: /^contender$/ }, ({ resolveDir }) => ({
        path: "contender",
        namespace: "bench",
        pluginData: resolveDir,
      }));
      build.onLoad({ filter: /./, namespace: "bench" }, ({ pluginData }) => ({
        contents: source,
        resolveDir: pluginData,
      }));
    },
  };
  return {
    name,
    modules: true,
    script: await bundle(counted ? COUNTED : 'export { app as default, Limiter } from "contender";', {
      plugins: [contender],
    }),
    compatibilityDate,
    bindings: { ORIGIN_URL: originUrl, ADMIN_TOKEN, ...vars },
    kvNamespaces: { GATEWAY_KV: "shared" },
    durableObjects: { LIMITER: { className: "Limiter", useSQLite: true } },
    unsafeDirectSockets: [{ host: "127.0.0.1" }],
  };
}

/** Starts all the contenders in one workerd, each on a direct socket of its own. */
export async function startWorkers(contenders, originUrl, options) {
  const workers = await Promise.all(
    Object.entries(contenders).map(([name, contender]) => workerFor(name, contender, originUrl)),
  );
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({ cf: false, workers, handleStructuredLogs() {}, ...options }),
  );
  const urls = {};
  for (const { name } of workers) urls[name] = (await miniflare.unsafeGetDirectURL(name)).origin;
  return { miniflare, urls };
}
