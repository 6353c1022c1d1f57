/** A mistake in the config. Its message gives the place and the mend, and never a value, which may be a secret. */
export class ConfigError extends Error {
  constructor(place: string, mend: string) {
    super(`${place || "config"}: ${mend}`);
  }
}
