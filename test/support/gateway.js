import { mkdtempSync, rmSync } from "node:fs";
import http from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { answerJson, auth, listen, request } from "./http.js";
import { bundle, launch, STORES } from "./runtime.js";
import { borrowRuntime } from "./shared-runtime.js";

export const ADMIN_TOKEN = "test-admin-token-5f2c9e71b8a04d63";
export const KEYS = { mode: "keys", prefix: "sk_" };

export const JOURNAL = { d1Databases: ["GATEWAY_DB"] };

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "envelope-gateway-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A config is an object, or the source text of one, which may use `env`, `z` and what `prelude` declares. */
function workerSource(config, app, limiter = "gateway.Limiter", prelude = "") {
  const text = typeof config === "string" ? config : JSON.stringify(config);
  return `
    import * as gateway from "./src/index.ts";
    import { inspectable, instrument } from "./test/support/instrument.js";
    ${/\bz\./.test(text) ? 'import * as z from "zod";' : ""}
    ${/\bHono\b/.test(app) ? 'import { Hono } from "hono";' : ""}
    ${prelude}
    export const Limiter = inspectable(${limiter});
    export const IdempotencyStore = inspectable(gateway.IdempotencyStore);
    const make = () => gateway.createGateway((env) => ({ origin: env.ORIGIN_URL, ...(${text}) }));
    const app = make();
    export default instrument(${app ?? "app"}, make());`;
}

async function recordingOrigin(handle, received) {
  const server = http.createServer(async (incoming, response) => {
    const entry = { method: incoming.method, url: incoming.url, headers: incoming.headers };
    received.push(entry);
    entry.body = Buffer.concat(await incoming.toArray().catch(() => []));
    handle(entry, response);
  });
  return listen(server);
}

/** A runtime for one gateway alone, with any of miniflare's options. */
function dedicatedRuntime(options) {
  let running;
  const kill = () => running?.miniflare.dispose();
  async function start(source) {
    running = await launch(await bundle(source), options);
    return running;
  }
  return { start, kill, release: kill };
}

function runtimeFor(options, vars, lines) {
  const stores = [...STORES.kvNamespaces, ...Object.keys(STORES.durableObjects)];
  if (!options) return borrowRuntime({ vars, lines, stores });
  if (options === JOURNAL) return borrowRuntime({ vars, lines, stores: [...stores, ...JOURNAL.d1Databases] });
  return dedicatedRuntime({
    ...STORES,
    bindings: vars,
    resourcePersistencePath: scratch(),
    handleStructuredLogs: ({ message }) => lines.push(message),
    ...options,
  });
}

/**
 * Runs the gateway in workerd, with real KV and Durable Objects, for the length of the test. `origin` is a URL, or a
 * handler `(request, response)` whose requests are kept in `received`. `runtime` is `JOURNAL`, or options for
 * miniflare, which cost the test a runtime of its own.
 */
export async function startGateway(
  config = {},
  { origin = (_, response) => answerJson(response, 200, {}), vars, app, limiter, prelude, runtime } = {},
) {
  const received = [];
  const lines = [];
  const originUrl = typeof origin === "string" ? origin : await recordingOrigin(origin, received);
  const host = runtimeFor(runtime, { ORIGIN_URL: originUrl, ADMIN_TOKEN, ...vars }, lines);
  onTestFinished(() => host.release());
  let source = workerSource(config, app, limiter, prelude);
  const gateway = {
    ...(await host.start(source)),
    received,
    lines,
    originUrl,
    logs: (event) => lines.filter((line) => line.startsWith(`{"event":"${event}"`)).map((line) => JSON.parse(line)),
    send: (path, init) => request(gateway.url, path, init),
    admin: (method, path, json, headers) =>
      gateway.send(`/_gateway/admin${path}`, { method, json, headers: { ...auth(ADMIN_TOKEN), ...headers } }),
    calls: async () => (await gateway.send("/__calls")).json,
    async issue(fields) {
      const { status, json } = await gateway.admin("POST", "/keys", { account: "acme", ...fields });
      expect(status).toBe(201);
      return { ...json, headers: auth(json.key) };
    },
    async object(binding, name) {
      const namespace = await gateway.miniflare.getDurableObjectNamespace(binding);
      return namespace.get(namespace.idFromName(name));
    },
    /** Kills the runtime without warning and starts another on the same storage, with a new config if one is given. */
    async crash(next) {
      await host.kill();
      if (next) source = workerSource(next, app);
      Object.assign(gateway, await host.start(source));
    },
  };
  return gateway;
}
