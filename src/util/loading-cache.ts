import { BoundedMap } from "./maps.ts";
import { pollUntil } from "./time.ts";

/** Remembers what a slow lookup found, or that it found nothing. A lookup that fails is not remembered. */
export class LoadingCache<T> {
  readonly #found: BoundedMap<string, { value: T; until: number }>;
  /** Apart from `#found`, so that made-up ids cannot push real ones out. */
  readonly #missing: BoundedMap<string, number>;
  readonly #loading: BoundedMap<string, number>;
  readonly #ttlMs: number;
  readonly #queueMs: number;
  readonly #expiryOf?: (value: T) => number;

  /** `queueMs` is how long a request waits for another's lookup of the same id, which may have been lost with it. */
  constructor(capacity: number, ttlMs: number, queueMs: number, expiryOf?: (value: T) => number) {
    this.#expiryOf = expiryOf;
    this.#found = new BoundedMap(capacity);
    this.#missing = new BoundedMap(capacity);
    this.#loading = new BoundedMap(capacity);
    this.#ttlMs = ttlMs;
    this.#queueMs = queueMs;
  }

  /** The value, `null` for a remembered miss, or `undefined` if it must be looked up. */
  peek(id: string, now: number): T | null | undefined {
    const found = this.#found.get(id);
    if (found && found.until > now) return found.value;
    return (this.#missing.get(id) ?? 0) > now ? null : undefined;
  }

  /** Whether asking for a value would start a lookup. */
  isCold(id: string, now: number): boolean {
    return this.peek(id, now) === undefined && (this.#loading.get(id) ?? 0) <= now;
  }

  set(id: string, value: T | undefined): void {
    const until = Date.now() + this.#ttlMs;
    if (value) {
      this.#missing.delete(id);
      this.#found.set(id, { value, until: Math.min(until, this.#expiryOf?.(value) ?? until) });
    } else {
      this.#found.delete(id);
      this.#missing.set(id, until);
    }
  }

  async get(id: string, load: () => Promise<T | undefined>): Promise<T | undefined> {
    let known = this.peek(id, Date.now());
    if (known === undefined && this.#ttlMs > 0 && this.#loading.has(id)) {
      await pollUntil(() => (this.#loading.get(id) ?? 0) <= Date.now(), this.#queueMs);
      known = this.peek(id, Date.now());
    }
    if (known !== undefined) return known ?? undefined;
    this.#loading.set(id, Date.now() + this.#queueMs);
    try {
      const value = await load();
      this.set(id, value);
      return value;
    } finally {
      this.#loading.delete(id);
    }
  }
}
