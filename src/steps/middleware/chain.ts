import type { GatewayMiddleware } from "../../config/middleware.ts";
import type { Cancellation } from "../../request/cancellation.ts";
import type { HonoContext, RequestContext } from "../../request/context.ts";
import { responseToThrown } from "../../request/error-response.ts";
import type { Next } from "../../request/pipeline.ts";
import { isAutomatic } from "../../util/http/codings.ts";
import { discard } from "../../util/streams.ts";
import { addEarlyHeaders, type EarlyHeaders } from "./early-headers.ts";
import type { ReadableBody } from "./readable-body.ts";
import { refusalIn, responseIn } from "./refusals.ts";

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

function never(): Promise<never> {
  return new Promise(() => {});
}

/** One request's way through its route's middleware. */
export class Chain {
  readonly #c: HonoContext;
  readonly #ctx: RequestContext;
  readonly #body?: ReadableBody;
  readonly #cancellation: Cancellation;
  readonly #toOrigin: Next<RequestContext>;
  #early?: EarlyHeaders;
  #originCall?: Promise<void>;
  /** The middleware from this index on has been given up on, and has no more say. */
  #abandonedFrom = Number.POSITIVE_INFINITY;

  constructor(
    ctx: RequestContext,
    body: ReadableBody | undefined,
    cancellation: Cancellation,
    toOrigin: Next<RequestContext>,
  ) {
    this.#c = ctx.hono;
    this.#ctx = ctx;
    this.#body = body;
    this.#cancellation = cancellation;
    this.#toOrigin = toOrigin;
    // Reading it makes Hono keep what `c.header()` sets when middleware later assigns `c.res`.
    void ctx.hono.res;
  }

  /** Makes room for an answer. Hono would copy the old one's headers over the new one's. */
  #clear(): EarlyHeaders {
    const c = this.#c;
    this.#early ??= c.finalized ? [] : [...c.res.headers];
    c.res = undefined;
    c.finalized = false;
    return this.#early;
  }

  /** Answers with what middleware has made or caused. Its own headers outrank those that were set before it. */
  #answer(response: Response): void {
    addEarlyHeaders(response.headers, this.#clear(), () => true);
    this.#c.res = response;
  }

  async #callOrigin(): Promise<void> {
    const early = this.#clear();
    await this.#toOrigin(this.#ctx);
    // An error holds a request's id, so it must stay out of caches.
    const isError = this.#ctx.outcome.failure !== undefined;
    addEarlyHeaders(this.#c.res.headers, early, (name) => isError && name === "cache-control");
  }

  async #fail(thrown: unknown): Promise<void> {
    const c = this.#c;
    // A body that was refused is the cause, whatever its reader has made of that.
    const refused = this.#cancellation.isCancelled ? undefined : await this.#body?.settle().catch((error) => error);
    const cause: unknown = refused ?? thrown;
    const response = responseIn(cause);
    if (c.finalized) discard(c.res.body);
    if (response) return this.#adopt(response);
    c.error = cause instanceof Error ? cause : new Error(String(cause));
    this.#answer(await this.#errorResponse(c.error));
  }

  #errorResponse(error: Error): Promise<Response> {
    this.#clear();
    return responseToThrown(error, this.#ctx);
  }

  /** Takes an answer that middleware has made. */
  async #adopt(response: Response): Promise<void> {
    if (response.status >= 400) return this.#answer(await this.#errorResponse(await refusalIn(response, this.#ctx)));
    this.#ctx.outcome.recover();
    // A copy, since the headers of a fetched or a redirecting response cannot be changed.
    this.#answer(new Response(response.body, response));
  }

  /** Takes what middleware has done to the answer after `next()`. */
  async #keepChanges(before: Snapshot): Promise<void> {
    const { res } = this.#c;
    if (res.status !== before.status) return this.#adopt(res);
    const isCompressed = !before.coding && isAutomatic(res.headers.get("content-encoding")) && res.body !== before.body;
    if (!isCompressed) return;
    this.#clear();
    // The runtime would compress it a second time.
    this.#c.res = new Response(res.body, { status: res.status, headers: res.headers, encodeBody: "manual" });
  }

  /** Gives up on all that follows a middleware which has answered without waiting for `next()`. */
  async #abandon(from: number): Promise<void> {
    this.#abandonedFrom = from;
    this.#cancellation.cancel();
    // It ends at once now, and must not write its own answer over the one that follows.
    await this.#originCall;
  }

  async #runRest(index: number, call: NextCall): Promise<Snapshot> {
    await this.run(index);
    if (index >= this.#abandonedFrom) return never();
    call.state = "done";
    return snapshotOf(this.#c.res);
  }

  async #call(middleware: GatewayMiddleware, index: number): Promise<void> {
    const c = this.#c;
    const call: NextCall = { state: "uncalled", isRepeated: false };
    const next = async (): Promise<void> => {
      if (call.state !== "uncalled") {
        call.isRepeated = true;
        return;
      }
      call.state = "running";
      call.result = this.#runRest(index + 1, call);
      await call.result;
    };
    const [ended] = await Promise.allSettled([(async () => Reflect.apply(middleware, undefined, [c, next]))()]);
    if (index >= this.#abandonedFrom) return;
    const returned = ended.status === "fulfilled" && ended.value instanceof Response ? ended.value : undefined;
    const givesUp = call.state === "running" && (ended.status === "rejected" || returned !== undefined);
    if (call.state === "uncalled") call.state = "closed";
    if (givesUp) await this.#abandon(index + 1);
    if (ended.status === "rejected") throw ended.reason;
    if (givesUp && returned) return this.#adopt(returned);

    const before = await call.result;
    if (before && call.isRepeated) throw new Error(`the middleware at use[${index}] called next() twice`);
    if (before) return this.#keepChanges(before);
    const own = returned ?? (c.finalized && c.res);
    if (!own) throw new Error(`the middleware at use[${index}] neither called next() nor returned a response`);
    await this.#body?.settle();
    if (index < this.#abandonedFrom) await this.#adopt(own);
  }

  /** Runs the middleware from `index` on. As in Hono, a fault becomes the answer before the earlier ones go on. */
  async run(index: number): Promise<void> {
    if (index >= this.#abandonedFrom) return;
    const middleware = this.#ctx.route.use[index];
    try {
      if (middleware) return await this.#call(middleware, index);
      await this.#body?.handOver();
      if (index >= this.#abandonedFrom) return;
      this.#originCall = this.#callOrigin();
      await this.#originCall;
    } catch (error) {
      if (index < this.#abandonedFrom) await this.#fail(error);
    }
  }
}
