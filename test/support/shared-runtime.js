// Starting workerd takes far longer than most tests do, so a runtime hosts many gateways, one after another. Each has a
// slot of its own: a port, a KV namespace, a database, and namespaces of Durable Objects. host.js is the other half.
import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { request } from "./http.js";
import { bundle, launch, STORES } from "./runtime.js";

const SLOTS = Array.from({ length: 24 }, (_, slot) => slot);
const OBJECTS = Object.entries(STORES.durableObjects);

const inSlot = (name, slot) => `${name}_${slot}`;

/** A Worker must export each entrypoint and class by name. */
function hostScript() {
  const exports = SLOTS.flatMap((slot) => [
    `export const ${inSlot("gateway", slot)} = entrypoint(${slot});`,
    ...OBJECTS.map(
      ([, { className }]) => `export const ${inSlot(className, slot)} = objectClass(${slot}, "${className}");`,
    ),
  ]);
  return bundle(`
    import { entrypoint, objectClass } from "./test/support/host.js";
    export { default } from "./test/support/host.js";
    ${exports.join("\n")}`);
}

function hostOptions(firstGateway) {
  const objects = SLOTS.flatMap((slot) =>
    OBJECTS.map(([name, object]) => [inSlot(name, slot), { ...object, className: inSlot(object.className, slot) }]),
  );
  const entrypoints = ["default", ...SLOTS.map((slot) => inSlot("gateway", slot))];
  return {
    kvNamespaces: SLOTS.map((slot) => inSlot("GATEWAY_KV", slot)),
    d1Databases: SLOTS.map((slot) => inSlot("GATEWAY_DB", slot)),
    durableObjects: Object.fromEntries(objects),
    unsafeDirectSockets: entrypoints.map((entrypoint) => ({ host: "127.0.0.1", entrypoint })),
    unsafeEvalBinding: "EVAL",
    bindings: { PACKAGE: readFileSync(join(process.env.PREBUILT, "index.cjs"), "utf8"), FIRST_GATEWAY: firstGateway },
  };
}

/** What a test may ask of miniflare, under the names that its gateway knows. */
function storesOf(miniflare, slot) {
  const methods = ["getKVNamespace", "getD1Database", "getDurableObjectNamespace", "listDurableObjectIds"];
  return Object.fromEntries(methods.map((method) => [method, (name) => miniflare[method](inSlot(name, slot))]));
}

/** The host supplies the package, which it has compiled once for all its gateways. */
const bundleForHost = (source) =>
  bundle(source, { format: "cjs", external: ["cloudflare:workers", "envelope-gateway"] });

const idle = [];

class SharedRuntime {
  #storage = mkdtempSync(join(process.env.PREBUILT, "storage-"));
  #slot = -1;
  #settings;
  #process;

  /** Moves on to the next slot. `settings` has the gateway's `vars`, the names of its `stores`, and its log's `lines`. */
  reserve(settings) {
    this.#slot++;
    this.#settings = settings;
    return this;
  }

  async start(source) {
    const { vars = {}, stores } = this.#settings;
    const gateway = { slot: this.#slot, source: await bundleForHost(source), vars, stores };
    if (this.#process) {
      await this.#control("PUT", gateway);
    } else {
      this.#process = await launch(await hostScript(), {
        ...hostOptions(gateway),
        resourcePersistencePath: this.#storage,
        handleStructuredLogs: ({ message }) => this.#log(message),
      });
    }
    const { miniflare } = this.#process;
    const url = await miniflare.unsafeGetDirectURL("gateway", inSlot("gateway", this.#slot));
    return { url: url.origin, miniflare: storesOf(miniflare, this.#slot) };
  }

  /** Miniflare ends workerd with SIGKILL. The storage stays, for the next `start`. */
  async kill() {
    await this.#process?.miniflare.dispose();
    this.#process = undefined;
  }

  async release() {
    if (!this.#process || this.#slot === SLOTS.at(-1)) return this.kill();
    const { unanswered } = await this.#control("DELETE");
    // Such a request may yet throw or hang, and the runtime's own line about that would land in the next test's log.
    if (unanswered > 0) return this.kill();
    idle.push(this);
  }

  async #control(method, json) {
    const response = await request(this.#process.url, "/", { method, json });
    if (response.status !== 200) throw new Error(`The gateway did not load:\n${this.#settings.lines.join("\n")}`);
    return response.json;
  }

  /** A gateway's lines name its slot. The runtime's own, such as an uncaught exception, name none. */
  #log(message) {
    const [tag = "", slot = this.#slot] = message.match(/^\[slot (\d+)\] ?/) ?? [];
    if (Number(slot) === this.#slot) this.#settings.lines.push(message.slice(tag.length));
  }
}

/** A runtime that hosts no other gateway until it is released, so that its test may kill it. */
export const borrowRuntime = (settings) => (idle.pop() ?? new SharedRuntime()).reserve(settings);
