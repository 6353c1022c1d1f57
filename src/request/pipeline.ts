import type { Handler } from "hono";
import type { GatewayEnv, HonoContext, Step } from "./context.ts";
import { handleError } from "./error-response.ts";

async function fail(thrown: unknown, c: HonoContext): Promise<void> {
  c.error = thrown instanceof Error ? thrown : new Error(String(thrown));
  c.res = await handleError(c.error, c);
}

/**
 * Joins steps into one handler. As in Hono, what a step throws becomes the response before the steps around it go on.
 * Hono's own chain makes several promises for each step; here one that only calls `next` makes none.
 */
export function pipeline(...steps: Step[]): Handler<GatewayEnv> {
  const run = (c: HonoContext, index: number): Promise<void> => {
    let rest: Promise<void> | undefined;
    const next = (): Promise<void> => {
      rest = run(c, index + 1);
      return rest;
    };
    try {
      const outcome = steps[index]?.(c, next) ?? Promise.reject(new Error("no step answered"));
      if (outcome === rest) return rest;
      return outcome.then(
        (response) => {
          if (response) c.res = response;
        },
        (error) => fail(error, c),
      );
    } catch (error) {
      return fail(error, c);
    }
  };
  return (c) => run(c, 0).then(() => c.res);
}
