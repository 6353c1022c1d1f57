/** A mistake in the config. Its message gives the place and the fix, and never a value, which may be a secret. */
export class ConfigError extends Error {
  constructor(place: string, fix: string) {
    super(`${place || "config"}: ${fix}`);
  }
}
