import { ConfigError } from "../errors/config-error.ts";
import type { Bindings } from "../storage/bindings.ts";
import { isObject } from "../util/json.ts";
import { log } from "../util/log.ts";
import { TimeoutError, withTimeout } from "../util/time.ts";
import type { Config } from "./compile.ts";
import { compile } from "./compile.ts";
import type { OnFinish } from "./schema.ts";
import { callback } from "./values.ts";

const LOAD_MS = 10_000;

/** Compiles a gateway's config on an isolate's first request. Requests that come together share its result, not its promise. */
export class ConfigLoader {
  config?: Config;
  /** Known even where the rest of the config has a mistake, so that it hears of those 500s too. */
  onFinish?: OnFinish;
  readonly #source: unknown;
  #mistake?: unknown;

  constructor(source: unknown) {
    this.#source = source;
  }

  async load(env: Bindings): Promise<Config> {
    if (this.#mistake) throw this.#mistake;
    const given: unknown = typeof this.#source === "function" ? this.#source(env) : this.#source;
    const input = await withTimeout(LOAD_MS, Promise.resolve(given)).catch((error) => {
      throw error instanceof TimeoutError ? new ConfigError("", "its function did not finish within 10 s") : error;
    });
    if (this.config) return this.config;
    this.onFinish = callback<OnFinish>().safeParse(isObject(input) ? input.onFinish : undefined).data;
    const compiled = await compile(input, env).catch((error) => {
      // What an async function gave may be another next time. Any other config would only fail again, and slowly.
      if (given === input) this.#mistake = error;
      throw error;
    });
    if (!this.config) for (const warning of compiled.warnings) log("warn", "config_warning", { ...warning });
    this.config ??= compiled;
    return this.config;
  }
}
