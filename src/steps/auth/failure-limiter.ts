import type { SlidingLog, WindowLimit } from "../../storage/limiter/sliding-log.ts";
import { addAdmissions, emptyLog, forgetExpired, stampFor, statusOf } from "../../storage/limiter/sliding-log.ts";
import { BoundedMap } from "../../util/maps.ts";

const REMEMBERED = 10_000;
const WORKING_MS = 60 * 60_000;

/** One isolate's memory of who keeps failing to authenticate, and of which tokens work. */
export class AuthFailureLimiter {
  readonly #byAddress = new BoundedMap<string, SlidingLog>(REMEMBERED);
  readonly #working = new BoundedMap<string, number>(REMEMBERED);

  /** How long the address must wait, or 0 if it has failures to spare. */
  waitFor(address: string, rule: WindowLimit, now: number): number {
    const failures = this.#byAddress.get(address);
    if (!failures) return 0;
    forgetExpired(failures, rule.window, now);
    const { remaining, resetMs } = statusOf(failures, rule, now);
    return remaining === 0 ? resetMs : 0;
  }

  failed(address: string, hash: string | undefined, rule: WindowLimit, now: number): void {
    if (hash !== undefined) this.#working.delete(hash);
    if (this.waitFor(address, rule, now) > 0) return;
    const failures = this.#byAddress.get(address) ?? emptyLog();
    addAdmissions(failures, stampFor(now, rule), 1);
    this.#byAddress.set(address, failures);
  }

  worked(hash: string, now: number): void {
    // Once a second is enough to keep a busy token young, and spares the map on every other request.
    if (now - (this.#working.get(hash) ?? 0) > 1000) this.#working.set(hash, now);
  }

  works(hash: string, now: number): boolean {
    return now - (this.#working.get(hash) ?? 0) < WORKING_MS;
  }
}
