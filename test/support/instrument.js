// Runs inside the Worker. It counts calls to the real bindings, and breaks one for a request that asks for it.
export const calls = {};

async function afar(call, distanceMs) {
  await scheduler.wait(distanceMs / 2);
  return [await call(), await scheduler.wait(distanceMs / 2)][0];
}

function watched(target, name, fault, distanceMs) {
  return new Proxy(target, {
    get:
      (_, method) =>
      (...args) => {
        if (method === "idFromName") return target.idFromName(...args);
        if (method === "get" && name !== "GATEWAY_KV") return watched(target.get(...args), name, fault, distanceMs);
        const label = `${name}.${method}`;
        calls[label] = (calls[label] ?? 0) + 1;
        const [, broken, how] = fault?.match(/^(\S+) ?(.*)$/) ?? [];
        if (!broken || !label.startsWith(broken))
          return distanceMs ? afar(() => target[method](...args), distanceMs) : target[method](...args);
        if (how === "is stale") return Promise.resolve(Array.isArray(args[0]) ? new Map() : null);
        if (how === "starts empty") {
          const [{ cursor, ...options }] = args;
          if (!cursor) return Promise.resolve({ keys: [], list_complete: false, cursor: "start" });
          return target.list({ ...options, cursor: cursor === "start" ? undefined : cursor });
        }
        if (how === "hangs") return new Promise(() => {});
        const lost = how === "loses its reply" ? target[method](...args) : Promise.resolve();
        return lost.then(() => Promise.reject(new Error(`${name} is down`)));
      },
  });
}

/** `x-isolate` sends a request to `other`, a gateway with caches of its own. `x-distance` delays each of its calls. */
export function instrument(app, other) {
  return {
    fetch(request, env, context) {
      if (request.url.endsWith("/__calls")) return Response.json(calls);
      const stores = ["GATEWAY_KV", "LIMITER", "IDEMPOTENCY"].filter((name) => env[name]);
      const wrapped = stores.map((name) => [
        name,
        watched(env[name], name, request.headers.get("x-fault"), Number(request.headers.get("x-distance"))),
      ]);
      return (request.headers.has("x-isolate") ? other : app).fetch(
        request,
        { ...env, ...Object.fromEntries(wrapped) },
        context,
      );
    },
  };
}

/** Lets a test see what an object has stored. */
export const inspectable = (Base) =>
  class extends Base {
    stored() {
      return JSON.stringify([...this.ctx.storage.kv.list()]);
    }
    seed(entries) {
      for (const [key, value] of entries) this.ctx.storage.kv.put(key, value);
    }
  };
