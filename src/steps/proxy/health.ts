import type { Route } from "../../config/route.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { Breaker } from "./breaker.ts";
import { RetryBudget } from "./retry-budget.ts";

const REMEMBERED = 10_000;

/** What one isolate knows of one origin. Routes that name the same origin share it. */
export interface Health {
  breaker?: Breaker;
  budget: RetryBudget;
  fallbackFails: boolean;
}

/** What one isolate knows of its origins. It outlasts a reload of the config. */
export class OriginHealth {
  readonly #origins = new BoundedMap<string, Health>(REMEMBERED);
  readonly #routes = new BoundedMap<string, Breaker>(REMEMBERED);

  #keyOf({ origin: { root, basePath, breaker } }: Route): string {
    return `${root}${basePath} ${breaker?.failures} ${breaker?.pause}`;
  }

  of(route: Route): Health {
    const { breaker } = route.origin;
    const make = (): Health => ({
      breaker: breaker && new Breaker(breaker),
      budget: new RetryBudget(),
      fallbackFails: false,
    });
    return this.#origins.getOrCreate(this.#keyOf(route), make);
  }

  /** The breaker that counts a route's timeouts. One slow endpoint says nothing of the others. */
  timeoutBreaker(route: Route): Breaker | undefined {
    const { breaker } = route.origin;
    return breaker && this.#routes.getOrCreate(`${this.#keyOf(route)} ${route.name}`, () => new Breaker(breaker));
  }
}
