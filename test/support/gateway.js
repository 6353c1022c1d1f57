import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import http from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { answerJson, auth, listen, request } from "./http.js";
import { bundle, launch, runtimes, STORES } from "./runtime.js";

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
    ${app ? 'import { Hono } from "hono";' : ""}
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

/**
 * Runs the gateway in workerd, with real KV and Durable Objects, for the length of the test. `origin` is a URL, or a
 * handler `(request, response)` whose requests are kept in `received`.
 */
export async function startGateway(
  config = {},
  { origin = (_, response) => answerJson(response, 200, {}), vars, app, limiter, prelude, runtime } = {},
) {
  const received = [];
  const lines = [];
  const originUrl = typeof origin === "string" ? origin : await recordingOrigin(origin, received);
  const options = {
    ...STORES,
    bindings: { ORIGIN_URL: originUrl, ADMIN_TOKEN, ...vars },
    resourcePersistencePath: scratch(),
    handleStructuredLogs: ({ message }) => lines.push(message),
    ...runtime,
  };
  let script = await bundle(workerSource(config, app, limiter, prelude));
  const gateway = {
    ...(await launch(script, options)),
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
      const child = runtimes().at(-1);
      child.kill("SIGKILL");
      await once(child, "exit");
      await gateway.miniflare.dispose();
      if (next) script = await bundle(workerSource(next, app));
      Object.assign(gateway, await launch(script, options));
    },
  };
  onTestFinished(() => gateway.miniflare.dispose());
  return gateway;
}
