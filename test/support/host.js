// Runs inside a shared runtime. It evaluates one gateway at a time, from scratch, in a slot that no other has used.
import * as workers from "cloudflare:workers";

const { EVAL, PACKAGE, FIRST_GATEWAY } = workers.env;

/** Compiles a CommonJS module. Each call of the result runs it afresh, with `globals` in place of the real ones. */
function compile(source) {
  const run = EVAL.newFunction(source, "gateway", "module", "require", "globalThis", "console", "fetch", "caches");
  return (require, globals) => {
    const module = {};
    run(module, require, globals, globals.console, globals.fetch, globals.caches);
    return module.exports;
  };
}

const runPackage = compile(PACKAGE);
let current;
let unanswered = 0;

/** The globals through which one gateway could reach a later one, or a later test's origin. */
function globalsOf(slot) {
  const log = (...values) => console.log(`[slot ${slot}]`, ...values);
  const own = {
    console: { debug: log, info: log, log, warn: log, error: log },
    fetch: (...args) => (current?.slot === slot ? fetch(...args) : Promise.reject(new Error("The test has ended"))),
    caches: { open: (name) => caches.open(`${slot}/${name}`) },
  };
  return new Proxy(own, {
    get: (_, name) => own[name] ?? globalThis[name],
    has: (_, name) => name in own || name in globalThis,
  });
}

function load({ slot, source, vars, stores }) {
  const globals = globalsOf(slot);
  const require = (name) => (name === "cloudflare:workers" ? workers : runPackage(require, globals));
  const bindings = stores.map((name) => [name, workers.env[`${name}_${slot}`]]);
  current = { slot, exports: compile(source)(require, globals), env: { ...vars, ...Object.fromEntries(bindings) } };
}

// After a crash, an object's alarm can ring before any request arrives.
load(FIRST_GATEWAY);

/** PUT loads a gateway, and DELETE ends it. */
export default {
  async fetch(request) {
    current = undefined;
    if (request.method === "PUT") load(await request.json());
    return Response.json({ unanswered });
  },
};

export const entrypoint = (slot) => ({
  async fetch(request, _, context) {
    if (current?.slot !== slot) return new Response("The test has ended", { status: 410 });
    unanswered++;
    try {
      return await current.exports.default.fetch(request, current.env, context);
    } finally {
      unanswered--;
    }
  },
});

export const objectClass = (slot, name) =>
  class extends workers.DurableObject {
    constructor(state, env) {
      super(state, env);
      // biome-ignore lint/correctness/noConstructorReturn: the runtime needs a class before the gateway's own exists.
      if (current?.slot === slot) return new current.exports[name](state, current.env);
    }
    /** Drops the alarms that an ended test left. */
    alarm() {}
  };
