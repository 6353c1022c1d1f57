// KV and Durable Objects on the model's clock: far away, out of order, and sometimes failing.
import { productionD1 } from "../support/d1.js";
import { memoryStorage } from "../support/doubles.js";

const SLOW_MS = 2500;

/** Carries a call to a store and its reply back. A call that has been sent arrives even if its caller is gone. */
export function link(platform, outages, store) {
  const latency = () => 1 + platform.random.below(30);
  return (work) =>
    new Promise((resolve, reject) => {
      const { invocation, now } = platform;
      const how = outages.find((outage) => outage.store === store && outage.from <= now && now < outage.to)?.how;
      const fail = () => platform.at(latency(), () => reject(new Error(`${store} is down`)), invocation);
      if (how === "down") return fail();
      platform.at(how === "slow" ? SLOW_MS : latency(), () => {
        try {
          const result = structuredClone(work(invocation));
          if (how === "loses replies") fail();
          else platform.at(latency(), () => resolve(result), invocation);
        } catch (error) {
          platform.at(latency(), () => reject(error), invocation);
        }
      });
    });
}

/** The journal's database, whose calls may fail before or after they have been carried out. */
export function journalDatabase(platform, call) {
  const carry = async (query) => {
    let results;
    await call(() => {
      results = query();
      results.catch(() => {});
    });
    return results;
  };
  return productionD1({
    after: (ms) => new Promise((resolve) => platform.at(ms, resolve)),
    now: () => platform.now,
    carry,
  });
}

/** Returns the namespace as seen from one place. A write shows in the others after `lagMs`. */
export function laggingKv(platform, call, lagMs) {
  const history = new Map();
  return (place) => {
    const seen = (name) => history.get(name)?.findLast(({ at, by }) => by === place || at + lagMs <= platform.now);
    const read = (name) => seen(name)?.value ?? null;
    return {
      get: (name) => call(() => (Array.isArray(name) ? new Map(name.map((one) => [one, read(one)])) : read(name))),
      put: (name, value, { metadata } = {}) =>
        call(() => {
          history.set(name, [...(history.get(name) ?? []), { value, metadata, by: place, at: platform.now }]);
        }),
      list: ({ prefix }) =>
        call(() => ({
          list_complete: true,
          keys: [...history.keys()]
            .filter((name) => name.startsWith(prefix) && seen(name))
            .map((name) => ({ name, metadata: seen(name).metadata })),
        })),
    };
  };
}

/** A namespace of real objects on storage in memory. `writers` tells which invocation last wrote each row. */
export function durableObjects(platform, call, Class) {
  const objects = new Map();
  const objectNamed = (name) => {
    if (!objects.has(name)) objects.set(name, { kv: memoryStorage(), writers: new Map() });
    return objects.get(name);
  };
  const instanceOf = (object) => {
    const storage = {
      kv: {
        ...object.kv,
        put(key, value) {
          object.kv.put(key, value);
          object.writers.set(key, object.caller);
        },
      },
      getAlarm: async () => null,
      deleteAll: async () => object.kv.rows.clear(),
      async setAlarm(time) {
        if (object.alarm) object.alarm.work = undefined;
        object.alarm = platform.at(time - platform.now, () => instanceOf(object).alarm());
      },
    };
    object.instance ??= new Class({ storage, blockConcurrencyWhile() {} }, {});
    return object.instance;
  };
  const method =
    (id, name) =>
    (...args) => {
      const copies = structuredClone(args);
      return call((caller) => instanceOf(Object.assign(objectNamed(id), { caller }))[name](...copies));
    };
  return {
    binding: { idFromName: (name) => name, get: (id) => new Proxy({}, { get: (_, name) => method(id, name) }) },
    objects,
    evict() {
      for (const object of objects.values()) object.instance = undefined;
    },
  };
}
