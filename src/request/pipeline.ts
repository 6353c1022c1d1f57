import type { Handler } from "hono";
import { type GatewayEnv, type StartedContext, startRequest } from "./context.ts";
import { responseToThrown } from "./error-response.ts";

/** Runs the later steps. It never rejects, and leaves their response in `ctx.hono.res`. */
export type Next<Context> = (ctx: Context) => Promise<void>;

/** A step answers, throws, or hands the context on, as `Out` if it has added to what is known. */
// biome-ignore lint/suspicious/noConfusingVoidType: a step returns what `next` does
export type Step<In, Out = In> = (ctx: In, next: Next<Out>) => Promise<Response | void>;

async function fail(ctx: StartedContext, thrown: unknown): Promise<void> {
  const { hono } = ctx;
  hono.error = thrown instanceof Error ? thrown : new Error(String(thrown));
  // Hono would copy an earlier response's headers onto the envelope.
  if (hono.finalized) hono.res = undefined;
  hono.res = await responseToThrown(hono.error, ctx);
}

/**
 * As in Hono, what a step throws becomes the response before the steps around it go on. Hono's own chain makes several
 * promises for each step; here one that only calls `next` makes none.
 */
function runStep<In extends StartedContext, Out>(step: Step<In, Out>, rest: Next<Out>, ctx: In): Promise<void> {
  let passedOn: Promise<void> | undefined;
  const next: Next<Out> = (later) => {
    passedOn = rest(later);
    return passedOn;
  };
  try {
    const result = step(ctx, next);
    if (result === passedOn) return passedOn;
    return result.then(
      (response) => {
        if (response) ctx.hono.res = response;
      },
      (error) => fail(ctx, error),
    );
  } catch (error) {
    return fail(ctx, error);
  }
}

/** Steps in order. `Known` is the context that the last of them hands on. */
class Pipeline<Known extends StartedContext> {
  readonly #before: (rest: Next<Known>) => Next<StartedContext>;

  constructor(before: (rest: Next<Known>) => Next<StartedContext>) {
    this.#before = before;
  }

  use<Out extends StartedContext>(step: Step<Known, Out>): Pipeline<Out> {
    return new Pipeline((rest) => this.#before((ctx) => runStep(step, rest, ctx)));
  }

  /** Ends with a step that always answers. */
  end(last: (ctx: Known) => Promise<Response>): Handler<GatewayEnv> {
    const run = this.#before((ctx) => runStep(last, async () => {}, ctx));
    return (hono) => run(startRequest(hono)).then(() => hono.res);
  }
}

export function pipeline(): Pipeline<StartedContext> {
  return new Pipeline((rest) => rest);
}
