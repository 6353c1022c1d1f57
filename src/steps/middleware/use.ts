import { withBodyEnd } from "../../body/body-end.ts";
import type { GatewayMiddleware, GatewayVariable } from "../../config/middleware.ts";
import { Cancellation } from "../../request/cancellation.ts";
import type { HonoContext, RequestContext } from "../../request/context.ts";
import { responseToThrown } from "../../request/error-response.ts";
import type { Next, Step } from "../../request/pipeline.ts";
import { replaceResponse } from "../../request/replace-response.ts";
import { userViewOf } from "../../request/user-view.ts";
import { addVary } from "../../util/http/headers.ts";
import { discard, peek } from "../../util/streams.ts";
import { ReadableBody, revocable, showRequest } from "./context-view.ts";
import { refusalIn, refuser, responseIn } from "./refusals.ts";

const OF_THE_BODY = /^content-(type|length|encoding)$/;

/** The headers that middleware has set before there was an answer, as `cors()` does. */
type EarlyHeaders = [name: string, value: string][];

/** Adds them to an answer. `keepsOwn` says for which names a value that the answer has already stays. */
function addEarlyHeaders(headers: Headers, early: EarlyHeaders, keepsOwn: (name: string) => boolean): void {
  for (const [name, value] of early) {
    if (name === "vary") {
      for (const listed of value.split(",")) addVary(headers, listed.trim());
    } else if (name === "set-cookie") {
      if (!headers.getSetCookie().includes(value)) headers.append(name, value);
    } else if (!OF_THE_BODY.test(name) && !(headers.has(name) && keepsOwn(name))) {
      headers.set(name, value);
    }
  }
}

/** What an answer was like when `next()` returned, to tell what middleware has done to it since. */
interface Snapshot {
  status: number;
  body: ReadableStream | null;
  coding: string | null;
}

function snapshotOf({ status, body, headers }: Response): Snapshot {
  return { status, body, coding: headers.get("content-encoding") };
}

/** One middleware's `next`, and what has become of it. */
interface NextCall {
  state: "uncalled" | "running" | "done" | "closed";
  isRepeated: boolean;
  result?: Promise<Snapshot>;
}

/** The runtime compresses an answer that names gzip, so bytes that middleware has compressed already are inflated. */
async function compressedOnce(response: Response): Promise<Response> {
  const { status, headers, body } = response;
  if (!body || headers.get("content-encoding") !== "gzip") return response;
  const { bytes, rest } = await peek(body, 1, Number.POSITIVE_INFINITY);
  const isGzip = bytes[0] === 0x1f && bytes[1] === 0x8b;
  return new Response(isGzip ? rest().pipeThrough(new DecompressionStream("gzip")) : rest(), { status, headers });
}

/** One request's way through its route's middleware. */
class Chain {
  readonly #c: HonoContext;
  readonly #ctx: RequestContext;
  readonly #body?: ReadableBody;
  readonly #cancellation = new Cancellation();
  readonly #toOrigin: Next<RequestContext>;
  #early: EarlyHeaders = [];
  #originCall?: Promise<void>;
  /** The middleware from this index on has been given up on, and has no more say. */
  #abandonedFrom = Number.POSITIVE_INFINITY;

  constructor(ctx: RequestContext, toOrigin: Next<RequestContext>) {
    this.#c = ctx.hono;
    this.#ctx = ctx;
    this.#toOrigin = toOrigin;
    if (ctx.request.body) this.#body = new ReadableBody(ctx, ctx.request.body);
  }

  async run(): Promise<void> {
    const ctx = this.#ctx;
    const gateway: GatewayVariable = {
      requestId: ctx.id,
      route: ctx.route.name,
      ...userViewOf(ctx),
      originHeaders: new Headers(),
      refuse: refuser(ctx),
    };
    this.#c.set("gateway", gateway);
    ctx.enterMiddleware({ originHeaders: gateway.originHeaders, cancellation: this.#cancellation });
    const restoreRequest = showRequest(ctx, gateway.params, this.#body?.stream);
    try {
      // Reading it makes Hono keep what `c.header()` sets when middleware later assigns `c.res`.
      void this.#c.res;
      await this.#runFrom(0);
      await this.#endStreamWithAnswer();
    } finally {
      this.#cancellation.complete();
      restoreRequest();
      this.#body?.release();
    }
  }

  /** Middleware may read a part of a stream and answer with something else. Nobody would then take the rest. */
  async #endStreamWithAnswer(): Promise<void> {
    const { relay, body } = this.#ctx.proxied ?? {};
    const { res } = this.#c;
    if (!relay || res.body === body) return;
    replaceResponse(this.#c, await withBodyEnd(res, false, () => relay.leave()));
  }

  #isAbandoned(index: number): boolean {
    return index >= this.#abandonedFrom;
  }

  /** Waits on behalf of the middleware at `index`. It throws if that is given up on meanwhile, so nothing is written. */
  async #waitFor<T>(index: number, work: T): Promise<Awaited<T>> {
    const result = await work;
    if (this.#isAbandoned(index)) throw new Error("earlier middleware has answered without waiting for next()");
    return result;
  }

  /** Makes room for an answer, since Hono would copy the old one's headers over it. The early ones are kept aside. */
  #clear(): void {
    const c = this.#c;
    if (!c.finalized && this.#early.length === 0) this.#early = [...c.res.headers];
    c.res = undefined;
    c.finalized = false;
  }

  /** An error holds a request's id, so no header that was set early may let it into a cache. */
  #addEarlyHeaders(): void {
    const isError = this.#ctx.outcome.failure !== undefined;
    addEarlyHeaders(this.#c.res.headers, this.#early, (name) => isError && name === "cache-control");
  }

  /** Answers with what middleware has made. Its own headers outrank those that were set before it. */
  #answer(response: Response): void {
    this.#clear();
    addEarlyHeaders(response.headers, this.#early, () => true);
    this.#c.res = response;
  }

  async #callOrigin(): Promise<void> {
    this.#clear();
    await this.#toOrigin(this.#ctx);
    this.#addEarlyHeaders();
  }

  async #fail(thrown: unknown, index: number): Promise<void> {
    const c = this.#c;
    // A body that was refused is the cause, whatever its reader has made of that.
    const refusal = this.#cancellation.isCancelled ? undefined : this.#body?.settle().catch((error) => error);
    const cause: unknown = (await this.#waitFor(index, refusal)) ?? thrown;
    const response = responseIn(cause);
    if (c.finalized) discard(c.res.body);
    if (response) return this.#adopt(response, index);
    c.error = cause instanceof Error ? cause : new Error(String(cause));
    c.res = await this.#errorResponse(c.error, index);
    this.#addEarlyHeaders();
  }

  #errorResponse(error: Error, index: number): Promise<Response> {
    this.#clear();
    return this.#waitFor(index, responseToThrown(error, this.#ctx));
  }

  /** Takes an answer that middleware has made. */
  async #adopt(response: Response, index: number): Promise<void> {
    if (response.status >= 400) {
      const error = await this.#waitFor(index, refusalIn(response, this.#ctx));
      return this.#answer(await this.#errorResponse(error, index));
    }
    // A copy, since the headers of a fetched or a redirecting response cannot be changed.
    const copy = await this.#waitFor(index, compressedOnce(new Response(response.body, response)));
    this.#ctx.outcome.recover();
    this.#answer(copy);
  }

  /** Takes what middleware has done to the answer after `next()`. */
  async #keepChanges(before: Snapshot, index: number): Promise<void> {
    const { res } = this.#c;
    if (res.status !== before.status) return this.#adopt(res, index);
    const isNewlyGzip = before.coding !== "gzip" && res.headers.get("content-encoding") === "gzip";
    if (!isNewlyGzip || res.body === before.body) return;
    const once = await this.#waitFor(index, compressedOnce(res));
    this.#clear();
    this.#c.res = once;
  }

  /** Gives up on all that follows a middleware which has answered without waiting for `next()`. */
  async #abandon(from: number): Promise<void> {
    this.#abandonedFrom = Math.min(this.#abandonedFrom, from);
    this.#cancellation.cancel();
    // It ends at once now, and must not write its own answer over the one that follows.
    await this.#originCall;
  }

  async #runRest(index: number, call: NextCall): Promise<Snapshot> {
    // Where it throws, a `finally` around `next()` runs, and nothing else that follows it.
    await this.#waitFor(index, this.#runFrom(index));
    call.state = "done";
    return snapshotOf(this.#c.res);
  }

  async #call(middleware: GatewayMiddleware, index: number): Promise<void> {
    const c = this.#c;
    const call: NextCall = { state: "uncalled", isRepeated: false };
    const next = (): Promise<void> => {
      if (call.state !== "uncalled") {
        call.isRepeated = true;
        return Promise.resolve();
      }
      call.state = "running";
      call.result = this.#runRest(index + 1, call);
      const done = call.result.then(() => {});
      // Middleware that gives up may never look at it again.
      done.catch(() => {});
      return done;
    };
    const view = index === 0 ? c : revocable(c, () => this.#isAbandoned(index));
    const run = async (): Promise<unknown> => Reflect.apply(middleware, undefined, [view, next]);
    const [ended] = await this.#waitFor(index, Promise.allSettled([run()]));
    const returned = ended.status === "fulfilled" && ended.value instanceof Response ? ended.value : undefined;
    const givesUp = call.state === "running" && (ended.status === "rejected" || returned !== undefined);
    if (call.state === "uncalled") call.state = "closed";
    if (givesUp) await this.#waitFor(index, this.#abandon(index + 1));
    if (ended.status === "rejected") throw ended.reason;
    if (givesUp && returned) return this.#adopt(returned, index);

    const before = await this.#waitFor(index, call.result);
    if (before && call.isRepeated) throw new Error(`the middleware at use[${index}] called next() twice`);
    if (before) return this.#keepChanges(before, index);
    const own = returned ?? (c.finalized && c.res);
    if (!own) throw new Error(`the middleware at use[${index}] neither called next() nor returned a response`);
    await this.#waitFor(index, this.#body?.settle());
    await this.#adopt(own, index);
  }

  /** Runs the middleware from `index` on. As in Hono, a fault becomes the answer before the earlier ones go on. */
  async #runFrom(index: number): Promise<void> {
    if (this.#isAbandoned(index)) return;
    const middleware = this.#ctx.route.use[index];
    try {
      if (middleware) return await this.#call(middleware, index);
      await this.#waitFor(index, this.#body?.handOver());
      this.#originCall = this.#callOrigin();
      await this.#originCall;
    } catch (error) {
      if (!this.#isAbandoned(index)) await this.#fail(error, index);
    }
  }
}

/** Runs the route's own Hono middleware around idempotency, credits and the origin. */
export const useMiddleware: Step<RequestContext> = (ctx, next) =>
  ctx.route.use.length > 0 ? new Chain(ctx, next).run() : next(ctx);
