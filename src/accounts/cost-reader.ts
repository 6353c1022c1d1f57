import type { ReadCost } from "../config/schema.ts";
import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { tryJson } from "../util/json.ts";
import { TimeoutError, withTimeout } from "../util/time.ts";

const READ_MS = 1000;

/** A cost in whole credits. Its last digits are left out, so that 0.1 * 30 is 3 and not 4. */
export function roundedUp(cost: number): number {
  return Math.ceil(Number(cost.toPrecision(15)));
}

/** Asks the route's `cost.read` about each part of one answer. Nothing that the function does can break the answer. */
export class CostReader {
  readonly #ctx: RequestContext;
  #read?: ReadCost;
  #last?: number;
  #hasLogged = false;

  constructor(ctx: RequestContext, read: ReadCost) {
    this.#ctx = ctx;
    this.#read = read;
  }

  /** It is a promise only where the function returns one. */
  read(text: string): Promise<void> | undefined {
    if (!this.#read) return undefined;
    try {
      const said: unknown = Reflect.apply(this.#read, undefined, [{ json: tryJson(text), text, cost: this.#last }]);
      if (said instanceof Promise) return this.#await(said);
      this.#take(said);
    } catch (error) {
      this.#log(error);
    }
    return undefined;
  }

  async #await(said: Promise<unknown>): Promise<void> {
    try {
      this.#take(await withTimeout(READ_MS, said));
    } catch (error) {
      // It would hold up every later event as well.
      if (error instanceof TimeoutError) this.#read = undefined;
      this.#log(error);
    }
  }

  #take(said: unknown): void {
    if (typeof said === "number" && !Number.isNaN(said)) this.#last = said;
    else if (typeof said === "number") this.#log("it returned NaN");
    else if (said !== undefined && said !== null && said !== false)
      this.#log(`it returned a value of type ${typeof said}`);
  }

  #log(cause: unknown): void {
    if (!this.#hasLogged) logEvent(this.#ctx, "error", "cost_read_failed", {}, cause);
    this.#hasLogged = true;
  }

  get hasNumber(): boolean {
    return this.#last !== undefined;
  }

  /** The charge: the last number, from 0 to `max`, or `max` if there was none. */
  cost(max: number): number {
    if (this.#last !== undefined) return Math.min(max, Math.max(0, roundedUp(this.#last)));
    logEvent(this.#ctx, "warn", "cost_unreported", { cost: max }, "cost.read returned no number");
    return max;
  }
}
