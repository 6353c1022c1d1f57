import type { Bindings } from "../storage/bindings.ts";

/** A variable's value, or for a binding only that it is there: a wrapper may pass a new stand-in with each request. */
function contentOf(value: unknown): unknown {
  if (typeof value === "function") return "function";
  if (typeof value !== "object" || value === null) return value;
  if (!Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype) return "binding";
  try {
    return JSON.stringify(value);
  } catch {
    return "binding";
  }
}

/** Notes what a config reads from `env`, so that it can be told when one of those values has changed. */
export class EnvReads {
  /** To be read in place of the real one. */
  readonly env: Bindings;
  readonly #reads = new Map<string | symbol, { value: unknown; content: unknown }>();

  constructor(env: Bindings) {
    const get = (target: Bindings, name: string | symbol): unknown => {
      const value: unknown = Reflect.get(target, name);
      if (!this.#reads.has(name)) this.#reads.set(name, { value, content: contentOf(value) });
      return value;
    };
    this.env = new Proxy(env, { get });
  }

  matches(env: Bindings): boolean {
    for (const [name, { value, content }] of this.#reads) {
      const now: unknown = Reflect.get(env, name);
      if (now !== value && !Object.is(contentOf(now), content)) return false;
    }
    return true;
  }
}
