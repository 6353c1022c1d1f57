// KV, Durable Objects and D1 on a simulated clock. Every call goes through `carry`, which a fault can strike.
import { productionD1 } from "../../support/d1.js";
import { memoryStorage } from "../../support/doubles.js";

export const KV_LAG_MS = 20_000;
const SLOW_MS = 2500;

/**
 * Numbers the calls to the stores. A fault strikes call `at`, and if it `lasts`, every later one to that store. Or it
 * strikes each call that it is `matching`, as in "KV put key:…" and "LIMITER unlock record:key:…".
 */
export class Network {
  calls = 0;
  #fault;
  #struckStore;

  constructor(platform) {
    this.platform = platform;
  }

  plant(fault) {
    this.calls = 0;
    this.#fault = fault;
    this.#struckStore = undefined;
  }

  /** How this call fails, if it does. */
  faultFor(store, call) {
    const { at, how, lasts, matching } = this.#fault ?? {};
    if (matching) return matching.test(`${store} ${call}`) ? how : undefined;
    this.calls++;
    if (this.calls === at) this.#struckStore = store;
    return this.calls === at || (lasts && store === this.#struckStore) ? how : undefined;
  }

  /** A call that has been sent arrives even if its caller is gone. */
  carry(store, work, call) {
    const { platform } = this;
    const { invocation } = platform;
    const how = this.faultFor(store, call);
    return new Promise((resolve, reject) => {
      const answer = (settle) => platform.at(how === "is slow" ? SLOW_MS : 1, settle, invocation);
      const fail = (error = new Error(`${store} ${how}`)) => answer(() => reject(error));
      if (how === "fails") return fail();
      platform.at(1, async () => {
        try {
          const result = structuredClone(await work());
          if (how === "loses its reply") fail();
          else answer(() => resolve(result));
        } catch (error) {
          fail(error);
        }
      });
    });
  }
}

/** KV with its one write a second for a key. `from(place)` sees the writes of other places late. */
export function kvNamespace(network, pageSize) {
  const { platform } = network;
  const history = new Map();
  const from = (place) => {
    const isSeen = ({ at, by }) => by === place || at + KV_LAG_MS <= platform.now;
    const read = (name) => history.get(name)?.findLast(isSeen)?.value ?? null;
    const get = (name) => (Array.isArray(name) ? new Map(name.map((one) => [one, read(one)])) : read(name));
    const put = (name, value) => {
      const versions = history.get(name) ?? [];
      if (platform.now - versions.at(-1)?.at < 1000) throw new Error("KV PUT failed: 429 Too Many Requests");
      history.set(name, [...versions, { value, by: place, at: platform.now }]);
    };
    const list = ({ prefix, limit, cursor = "" }) => {
      const names = [...history.keys()].filter((name) => name.startsWith(prefix) && name > cursor && read(name));
      const page = names.sort().slice(0, Math.min(limit, pageSize));
      return { keys: page.map((name) => ({ name })), list_complete: page.length === names.length, cursor: page.at(-1) };
    };
    return {
      get: (name) => network.carry("KV", () => get(name), `get ${name}`),
      put: (name, value) => network.carry("KV", () => put(name, value), `put ${name}`),
      list: (options) => network.carry("KV", () => list(options)),
    };
  };
  return { from, empty: () => history.clear() };
}

/** Making the journal's tables takes longer than most changes do, so each deployment empties the last one's. */
export function database(network, sqlite) {
  const tables = sqlite.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").all();
  for (const { name } of tables) if (!/meta|tally/.test(name)) sqlite.exec(`DELETE FROM ${name}`);
  if (tables.length > 0) sqlite.exec("UPDATE journal_tally SET queued = 0, queue = '[]'");
  const { platform } = network;
  const carry = (query) => network.carry("D1", query);
  return productionD1({ after: async () => {}, now: () => platform.now, costOf: () => 0, carry, sqlite });
}

/** Objects of the real class. Each call and each alarm finds one that has lost its memory. */
export function objectNamespace(network, Class, env) {
  const { platform } = network;
  const objects = new Map();
  const wake = async (name) => {
    if (!objects.has(name)) objects.set(name, { kv: memoryStorage() });
    const object = objects.get(name);
    if (object.inAlarm) return object.inAlarm;
    const storage = {
      kv: object.kv,
      getAlarm: async () => object.alarm?.due ?? null,
      deleteAll: async () => object.kv.rows.clear(),
      async setAlarm(time) {
        if (object.alarm) object.alarm.work = undefined;
        object.alarm = platform.at(time - platform.now, () => ring(object, name));
      },
    };
    let ready;
    const instance = new Class({ storage, blockConcurrencyWhile: (work) => (ready = work()) }, env);
    await ready;
    return instance;
  };
  const ring = async (object, name) => {
    object.alarm = undefined;
    const instance = await wake(name);
    object.inAlarm = instance;
    await instance.alarm();
    object.inAlarm = undefined;
  };
  const method = (name, called) => {
    return (...args) => {
      const copies = structuredClone(args);
      return network.carry("LIMITER", async () => (await wake(name))[called](...copies), `${called} ${name}`);
    };
  };
  const binding = {
    idFromName: (name) => name,
    get: (name) => new Proxy({}, { get: (_, called) => method(name, called) }),
  };
  return { binding, objects };
}
