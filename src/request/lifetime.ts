import { waitUntil } from "cloudflare:workers";
import type { Defer } from "../storage/calls.ts";
import { withTimeout } from "../util/time.ts";

/** Workers end a request 30 s after its client has left, and its event needs some of that. */
const LAST_CHANCE_MS = 25_000;

/** Gives what the request's end must still wait for, if anything. It must not reject. */
type Hold = () => Promise<unknown> | undefined;

interface LifetimeListener {
  /** The response's headers are leaving, or its client has gone. */
  onAnswer(): void;
  /** Nothing holds the request open any more. */
  onEnd(): void;
}

/**
 * How long one request goes on. Workers cancel a request whose client has left, and not even `finally` runs, unless it
 * has deferred work. That work then keeps all of it going, the call to the origin included.
 */
export class Lifetime {
  readonly #request: Request;
  readonly #cleanups: (() => Promise<void>)[] = [];
  readonly #holds: Hold[] = [];
  /** Set until the request has been answered. */
  #listener?: LifetimeListener;
  #steps?: Promise<void>;
  #leftAt?: number;
  #deferred = 0;
  #originCall?: AbortController;
  /** Set while the client is watched, and from when it has left. */
  #onLeave?: () => void;

  constructor(request: Request) {
    this.#request = request;
  }

  get clientLeft(): boolean {
    return this.#leftAt !== undefined;
  }

  /** When the client left, if it has and was being watched. */
  get leftAt(): number | undefined {
    return this.#leftAt;
  }

  /** Whoever defers work deals with its failure. */
  readonly defer: Defer = (work) => {
    this.#deferred++;
    const done = (): void => {
      this.#deferred--;
    };
    waitUntil(work.then(done, done));
  };

  /** Runs the request's steps. The listener hears of one answer and one end, however they come about. */
  run(steps: () => Promise<void>, listener: LifetimeListener): Promise<void> {
    this.#listener = listener;
    this.#steps = this.#runSteps(steps);
    return this.#steps;
  }

  async #runSteps(steps: () => Promise<void>): Promise<void> {
    await steps();
    if (this.#cleanups.length > 0) await Promise.all(this.#cleanups.map((cleanup) => cleanup()));
    this.#answer();
  }

  #answer(): void {
    const listener = this.#listener;
    if (!listener) return;
    this.#listener = undefined;
    listener.onAnswer();
    const open = this.#holds.flatMap((hold) => hold() ?? []);
    if (open.length === 0) listener.onEnd();
    else this.defer(Promise.all(open).then(listener.onEnd));
    if (this.#holds.length === 0 && this.#deferred === 0) this.#unwatch();
  }

  /** A listener that stays on the signal keeps all of its request in memory until a full garbage collection. */
  #unwatch(): void {
    if (!this.#onLeave || this.clientLeft) return;
    this.#request.signal.removeEventListener("abort", this.#onLeave);
    this.#onLeave = undefined;
  }

  async #outlastClient(): Promise<void> {
    // A client that had left from the start is noticed before `#steps` is set.
    await Promise.resolve();
    if (this.#steps) await withTimeout(LAST_CHANCE_MS, this.#steps).catch(() => this.#answer());
  }

  /** Sees that the request reaches its end even if its client leaves. It costs time, so only those that need it ask. */
  watch(): void {
    if (this.#onLeave) return;
    this.#onLeave = (): void => {
      this.#leftAt = Date.now();
      this.#originCall?.abort();
      if (this.#listener) this.defer(this.#outlastClient());
    };
    const { signal } = this.#request;
    if (signal.aborted) this.#onLeave();
    else signal.addEventListener("abort", this.#onLeave);
  }

  /** Ends a call to the origin when the client leaves. There is none where the runtime would end the call by itself. */
  originSignal(): AbortSignal | undefined {
    if (this.#deferred > 0) this.watch();
    if (this.#onLeave) this.#originCall ??= new AbortController();
    return this.#originCall?.signal;
  }

  /** Adds work that must end before the response leaves, such as giving back what a refused request took. */
  beforeResponse(cleanup: () => Promise<void>): void {
    this.#cleanups.push(cleanup);
    this.watch();
  }

  /** Keeps the request from ending, but not its response from leaving. `hold` is called as the headers leave. */
  holdOpen(hold: Hold): void {
    this.#holds.push(hold);
  }
}
