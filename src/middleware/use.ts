import type { Next } from "hono";
import type { GatewayMiddleware, GatewayVariable } from "../config/middleware.ts";
import type { HonoContext, RequestContext, Step } from "../request/context.ts";
import { handleError } from "../request/refuse.ts";
import { requestWith, userViewOf } from "../request/user-view.ts";
import { discard } from "../util/streams.ts";
import { ReadableBody } from "./readable-body.ts";
import { refusalIn, refuser, responseIn } from "./refusals.ts";

/** One request's way through its route's middleware. */
class Chain {
  readonly #c: HonoContext;
  readonly #ctx: RequestContext;
  readonly #body?: ReadableBody;
  readonly #toOrigin: Next;

  constructor(c: HonoContext, body: ReadableBody | undefined, toOrigin: Next) {
    this.#c = c;
    this.#ctx = c.get("gatewayContext");
    this.#body = body;
    this.#toOrigin = toOrigin;
  }

  /** Replaces the answer. Hono would copy the old one's headers over the new one's, so it is cleared first. */
  #answer(response: Response): void {
    this.#c.res = undefined;
    this.#c.res = response;
  }

  /** Runs `work`, which makes the answer, and keeps on it the headers that middleware has set beforehand. */
  async #keepingHeaders(work: () => Promise<void>): Promise<void> {
    const early = this.#c.finalized ? [] : [...this.#c.res.headers];
    this.#c.res = undefined;
    await work();
    const { headers } = this.#c.res;
    for (const [name, value] of early) {
      if (name === "set-cookie" || name === "vary") headers.append(name, value);
      else if (!/^content-(type|length|encoding)$/.test(name)) headers.set(name, value);
    }
  }

  async #fail(thrown: unknown): Promise<void> {
    const c = this.#c;
    // A body that was refused is the cause, whatever its reader has made of that.
    const cause = (await this.#body?.settle().catch((error: unknown) => error)) ?? thrown;
    const response = responseIn(cause);
    if (c.finalized) discard(c.res.body);
    if (response) return this.#adopt(response);
    const error = cause instanceof Error ? cause : new Error(String(cause));
    c.error = error;
    await this.#keepingHeaders(async () => this.#answer(await handleError(error, c)));
  }

  /** Takes an answer that middleware has made. */
  async #adopt(response: Response): Promise<void> {
    const { outcome } = this.#ctx;
    if (response.status >= 400) {
      const error = await refusalIn(response, this.#ctx);
      this.#answer(await handleError(error, this.#c));
      return;
    }
    Object.assign(outcome, { failure: undefined, status: undefined, explanation: undefined });
    // A copy, since the headers of a fetched or a redirecting response cannot be changed.
    this.#answer(new Response(response.body, response));
  }

  async #call(middleware: GatewayMiddleware, index: number): Promise<void> {
    const c = this.#c;
    let [calls, rest]: [number, Promise<number>?] = [0];
    const next = async (): Promise<void> => {
      if (calls++ > 0) return;
      rest = this.run(index + 1).then(() => c.res.status);
      await rest;
    };
    let returned: unknown;
    try {
      returned = await Reflect.apply(middleware, undefined, [c, next]);
    } finally {
      // Whatever it has started must end first, or that would answer a second time.
      await rest;
      // A next() that comes after this calls nothing.
      calls++;
    }
    if (calls > 2) throw new Error(`the middleware at use[${index}] called next() twice`);
    if (rest) return (await rest) === c.res.status ? undefined : this.#adopt(c.res);
    const own = returned instanceof Response ? returned : c.finalized && c.res;
    if (!own) throw new Error(`the middleware at use[${index}] neither called next() nor returned a response`);
    await this.#body?.settle();
    return this.#adopt(own);
  }

  /** Runs the middleware from `index` on. As in Hono, a fault becomes the answer before the earlier ones go on. */
  async run(index: number): Promise<void> {
    const middleware = this.#ctx.route.use[index];
    try {
      if (middleware) return await this.#call(middleware, index);
      await this.#body?.handOver();
      await this.#keepingHeaders(this.#toOrigin);
    } catch (error) {
      await this.#fail(error);
    }
  }
}

async function runChain(c: HonoContext, ctx: RequestContext, next: Next): Promise<void> {
  const { raw } = c.req;
  const body = ctx.request.body ? new ReadableBody(ctx, ctx.request.body) : undefined;
  const originHeaders = new Headers();
  const gateway: GatewayVariable = {
    requestId: ctx.id,
    route: ctx.route.name,
    ...userViewOf(ctx),
    originHeaders,
    refuse: refuser(ctx),
  };
  c.set("gateway", gateway);
  ctx.addedHeaders = originHeaders;
  if (body) c.req.raw = requestWith(raw, body.stream);
  try {
    await new Chain(c, body, next).run(0);
  } finally {
    c.req.raw = raw;
    body?.release();
  }
}

/** Runs the route's own Hono middleware around idempotency, credits and the origin. */
export const useMiddleware: Step = (c, next) => {
  const ctx = c.get("gatewayContext");
  return ctx.route.use.length === 0 ? next() : runChain(c, ctx, next);
};
