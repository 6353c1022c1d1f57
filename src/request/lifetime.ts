import { waitUntil } from "cloudflare:workers";
import type { Defer } from "../storage/calls.ts";

/**
 * How long one request goes on. Workers cancel a request whose client has left, and not even `finally` runs, unless it
 * has deferred work. That work then keeps all of it going, the call to the origin included.
 */
export class Lifetime {
  clientLeft = false;
  /** Called when the client of a watched request leaves, while work can still be deferred. */
  onLeave?: () => void;
  readonly #request: Request;
  #deferred = 0;
  #isWatched = false;
  #originCall?: AbortController;
  #cleanups?: (() => Promise<void>)[];

  constructor(request: Request) {
    this.#request = request;
  }

  /** Whoever defers work deals with its failure. */
  readonly defer: Defer = (work) => {
    this.#deferred++;
    const done = (): void => void this.#deferred--;
    waitUntil(work.then(done, done));
  };

  /** Sees that the request reaches its end even if its client leaves. It costs time, so only those that need it ask. */
  watch(): void {
    if (this.#isWatched) return;
    this.#isWatched = true;
    const leave = (): void => {
      this.clientLeft = true;
      this.#originCall?.abort();
      this.onLeave?.();
    };
    const { signal } = this.#request;
    if (signal.aborted) leave();
    else signal.addEventListener("abort", leave);
  }

  /** Ends a call to the origin when the client leaves. There is none where the runtime would end the call by itself. */
  originSignal(): AbortSignal | undefined {
    if (this.#deferred > 0) this.watch();
    if (this.#isWatched) this.#originCall ??= new AbortController();
    return this.#originCall?.signal;
  }

  /** Adds work that must end before the response leaves, such as giving back what a refused request took. */
  beforeResponse(cleanup: () => Promise<void>): void {
    this.#cleanups = [...(this.#cleanups ?? []), cleanup];
    this.watch();
  }

  cleanUp(): Promise<unknown> | undefined {
    return this.#cleanups && Promise.all(this.#cleanups.map((cleanup) => cleanup()));
  }
}
