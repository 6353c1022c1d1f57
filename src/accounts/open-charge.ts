import type { Cancellation } from "../request/cancellation.ts";
import type { RequestContext } from "../request/context.ts";
import { CostReader } from "./cost-reader.ts";

/** How an answer went, as far as its price depends on that. */
export type Delivery = "nothing but errors" | "failed part way" | "whole or left";

/** A charge that is decided by an answer's body, and stays reserved while that flows. */
export class OpenCharge {
  readonly #max: number;
  readonly #reader?: CostReader;
  readonly #settle: (cost: number) => Promise<void>;
  readonly #cancellation?: Cancellation;
  #isSettled = false;

  constructor(ctx: RequestContext, max: number, settle: (cost: number) => Promise<void>, cancellation?: Cancellation) {
    const { readCost } = ctx.route;
    this.#cancellation = cancellation;
    this.#max = max;
    this.#reader = readCost && new CostReader(ctx, readCost);
    this.#settle = settle;
  }

  /** The rest of the body could still change it. Once middleware has given up, that costs nothing. */
  get isUndecided(): boolean {
    return !this.#isSettled && !this.#cancellation?.isCancelled;
  }

  #settleOnce(cost: number): Promise<void> | undefined {
    if (this.#isSettled) return undefined;
    this.#isSettled = true;
    return this.#settle(cost);
  }

  read(text: string): Promise<void> | undefined {
    return this.#reader?.read(text);
  }

  /** A fixed cost is final before the first result leaves, so that a crash cannot hand one out and then refund it. */
  noteResult(): Promise<void> | undefined {
    return this.#reader ? undefined : this.#settleOnce(this.#max);
  }

  async end(delivery: Delivery): Promise<void> {
    const isFree = delivery === "nothing but errors" || (delivery === "failed part way" && !this.#reader?.hasNumber);
    await this.#settleOnce(isFree ? 0 : (this.#reader?.cost(this.#max) ?? this.#max));
  }
}
