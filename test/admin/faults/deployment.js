// A gateway with its stores, in process, and the operator's own command line and console in front of it.
import { AsyncLocalStorage } from "node:async_hooks";
import { DatabaseSync } from "node:sqlite";
import { vi } from "vitest";
import { describeError } from "../../../src/admin-client/errors.ts";
import { connect } from "../../../src/cli/connect.ts";
import { createConsole } from "../../../src/console/app.ts";
import { Platform } from "../../model/platform.js";
import { seeded } from "../../support/random.js";
import { database, KV_LAG_MS, kvNamespace, Network, objectNamespace } from "./stores.js";

const ADMIN_TOKEN = "planted-admin-token-5f2c9e71b8a04d63";
const GATEWAY = "https://api.test";
const CONSOLE = "http://127.0.0.1:1";
const LONGEST_PAUSE_MS = 30_000;
/** Other files' runtimes live on in this process, and their timers and calls must stay real. */
const operator = new AsyncLocalStorage();
const CONFIG = {
  origin: "https://origin.test",
  auth: [
    { mode: "keys", prefix: "sk_" },
    { mode: "custom", from: "header:x-user", verify: (account) => ({ account, plan: "team" }) },
  ],
  plans: { team: { monthlyQuota: 100 } },
};

/** The clock, the package and the database, which take time to make. Each deployment takes them over from the last. */
export function startPlatform(gateway) {
  const platform = new Platform(gateway, seeded(1));
  return { platform, exports: platform.isolate(async () => Response.json({})), sqlite: new DatabaseSync(":memory:") };
}

/** Each request meets a new isolate, and in another place than the last, so nothing can depend on memory or on KV's speed. */
export class Deployment {
  /** Called before each request of the command line's or the console's. */
  beforeRequest;
  #requests = 0;
  #waiting = 0;
  #clock;

  constructor({ platform, exports, sqlite }, { pageSize = 1000 } = {}) {
    platform.deployment = this;
    this.platform = platform;
    this.exports = exports;
    this.network = new Network(platform);
    this.kv = kvNamespace(this.network, pageSize);
    this.journal = database(this.network, sqlite);
    const objectEnv = { GATEWAY_KV: this.kv.from("objects"), GATEWAY_DB: this.journal.db };
    this.limiter = objectNamespace(this.network, exports.Limiter, objectEnv);
    objectEnv.LIMITER = this.limiter.binding;
    platform.clear();
  }

  /** Simulated time passes only while someone waits for it. */
  async #until(work) {
    this.#waiting++;
    const tick = async () => {
      // What an earlier deployment was waiting for never comes.
      while (this.#waiting > 0 && this.platform.deployment === this) await this.platform.runFor(20);
      this.#clock = undefined;
    };
    this.#clock ??= tick();
    return work.finally(() => this.#waiting--);
  }

  async wait(ms) {
    await this.#clock;
    await this.platform.runFor(ms);
  }

  catchUp() {
    return this.wait(KV_LAG_MS * 3);
  }

  send(url, { method, headers, body } = {}) {
    const GATEWAY_KV = this.kv.from(this.#requests++);
    const env = { GATEWAY_KV, LIMITER: this.limiter.binding, GATEWAY_DB: this.journal.db, ADMIN_TOKEN };
    const request = new Request(new URL(url, GATEWAY), { method, headers, body });
    const invocation = this.platform.invoke();
    const answer = async () => {
      const response = await this.exports.createGateway(CONFIG).fetch(request, env);
      const text = await response.text();
      invocation.detach();
      return new Response(text || null, response);
    };
    return this.#until(invocation.run(answer));
  }

  async admin(method, path, json) {
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, "content-type": "application/json" };
    const response = await this.send(`/_gateway/admin${path}`, { method, headers, body: JSON.stringify(json) });
    return { status: response.status, json: await response.json().catch(() => undefined) };
  }

  async statusWith(key) {
    return (await this.send("/", { headers: { authorization: `Bearer ${key}` } })).status;
  }

  /** The changes that the audit trail and the log have, oldest first. */
  async changes() {
    const trail = (await this.admin("GET", "/audit?limit=100")).json.changes.reverse();
    const log = this.platform.lines.map((line) => JSON.parse(line)).filter(({ event }) => event === "admin_change");
    return { trail, log };
  }

  /** Runs `work` with this deployment behind `fetch`, and the pauses between tries on the simulated clock. */
  async #asOperator(work) {
    const { setTimeout: realTimeout, fetch: realFetch } = globalThis;
    vi.stubEnv("ADMIN_TOKEN", ADMIN_TOKEN);
    vi.stubGlobal("fetch", async (url, init) => {
      if (!operator.getStore()) return realFetch(url, init);
      await this.beforeRequest?.(url, init);
      return this.send(url, init);
    });
    vi.stubGlobal("setTimeout", (run, ms, ...args) => {
      if (!operator.getStore() || ms > LONGEST_PAUSE_MS) return realTimeout(run, ms, ...args);
      return this.#until(new Promise((resolve) => this.platform.at(ms, resolve))).then(run);
    });
    try {
      return await operator.run(true, work);
    } finally {
      vi.unstubAllGlobals();
      vi.unstubAllEnvs();
    }
  }

  /** What a command answers. `text` is what it would print. */
  cli(command, args = [], given = {}) {
    const options = { url: GATEWAY, ...given };
    const input = { args, options, required: (name) => options[name], flag: (name) => options[name] === true };
    return this.#asOperator(() => command.run(input).catch((error) => ({ failed: true, text: describeError(error) })));
  }

  /** A browser's tab on the console. */
  async openConsole() {
    const admin = await this.#asOperator(() => connect({ options: { url: GATEWAY } }));
    const app = createConsole({ admin, host: "api.test", secret: "s", port: 1 });
    const headers = { host: "127.0.0.1:1", origin: CONSOLE };
    const visit = (path, init) => this.#asOperator(() => app.request(CONSOLE + path, { ...init, headers }));
    const tab = {
      async open(path) {
        tab.page = await (await visit(path)).text();
      },
      /** Sends a form of the page as it stands, and returns where the answer leads. */
      async submit(action, typed) {
        const [form] = tab.page.slice(tab.page.indexOf(`/do/${action}"`)).split("</form>");
        const inputs = [...form.matchAll(/<input[^>]* name="(\w+)" value="([^"]*)"/g)];
        const body = new URLSearchParams({ ...Object.fromEntries(inputs.map((match) => match.slice(1))), ...typed });
        return (await visit(`/s/do/${action}`, { method: "POST", body })).headers.get("location");
      },
    };
    return tab;
  }
}
