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
/** The least that any Worker could do and still keep the gateway's contract about headers and timeouts. */
export const HEADERS_ONLY = `
  const OUT = "x-request-id x-forwarded-for x-forwarded-host x-forwarded-proto x-gateway-account x-gateway-key-id x-gateway-scopes cache-control".split(" ");
  const BACK = "x-request-id x-correlation-id ratelimit ratelimit-policy x-ratelimit-limit x-ratelimit-remaining x-ratelimit-reset".split(" ");
  export const app = { async fetch(request, env) {
    const headers = {};
    request.headers.forEach((value, name) => { headers[name] = value; });
    for (const name of OUT) headers[name] = "0123456789";
    const timer = setTimeout(() => {}, 30000);
    const answer = await fetch(env.ORIGIN_URL + new URL(request.url).pathname, { headers, redirect: "manual", cache: "no-store" });
    clearTimeout(timer);
    const response = new Response(answer.body, answer);
    for (const name of BACK) response.headers.set(name, "0123456789");
    return response;
  } };
  export class Limiter {}`;
export const STACK = 'export * from "./bench/stack.js";';
export const gateway = (config, code = "") => `
  import { createGateway } from "./src/index.ts";
  export { Limiter } from "./src/index.ts";
  export const app = createGateway((env) => ({ origin: env.ORIGIN_URL, auth: { mode: "keys", prefix: "sk_" }, ...${JSON.stringify(config)}, ${code} }));`;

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

async function workerFor(name, { source, vars, counted, analytics, journal }, originUrl) {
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
    ...(analytics && { analyticsEngineDatasets: { ANALYTICS: { dataset: "bench" } } }),
    ...(journal && { d1Databases: ["GATEWAY_DB"] }),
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
