/** A mistake in the config. Its message gives the place and the fix, and never a value, which may be a secret. */
export class ConfigError extends Error {
  /** This mistake's message, and those of any that were found beside it. */
  mistakes: string[];

  constructor(place: string, fix: string) {
    super(`${place || "config"}: ${fix}`);
    this.mistakes = [this.message];
  }
}

const MAX_MISTAKES = 50;

/** Gathers mistakes, so that one run names them all. */
export class Mistakes {
  first?: ConfigError;

  add(error: unknown): void {
    if (!(error instanceof ConfigError)) throw error;
    this.first ??= error;
    this.first.mistakes = [...new Set([...this.first.mistakes, ...error.mistakes])].slice(0, MAX_MISTAKES);
  }

  /** Runs a check. Its result is `undefined` if it found a mistake. */
  check<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.add(error);
      return undefined;
    }
  }

  /** Throws the first mistake, if there is one. */
  raise(): void {
    if (this.first) throw this.first;
  }
}
