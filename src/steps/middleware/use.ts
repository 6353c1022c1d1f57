import type { GatewayVariable } from "../../config/middleware.ts";
import { Cancellation } from "../../request/cancellation.ts";
import type { RequestContext } from "../../request/context.ts";
import type { Next, Step } from "../../request/pipeline.ts";
import { userViewOf } from "../../request/user-view.ts";
import { Chain } from "./chain.ts";
import { showRequest } from "./context-view.ts";
import { ReadableBody } from "./readable-body.ts";
import { refuser } from "./refusals.ts";

async function runChain(ctx: RequestContext, next: Next<RequestContext>): Promise<void> {
  const c = ctx.hono;
  const body = ctx.request.body ? new ReadableBody(ctx, ctx.request.body) : undefined;
  const cancellation = new Cancellation();
  const gateway: GatewayVariable = {
    requestId: ctx.id,
    route: ctx.route.name,
    ...userViewOf(ctx),
    originHeaders: new Headers(),
    refuse: refuser(ctx),
  };
  c.set("gateway", gateway);
  ctx.enterMiddleware({ originHeaders: gateway.originHeaders, cancellation });
  const restoreRequest = showRequest(c, ctx, gateway.params, body?.stream);
  try {
    await new Chain(ctx, body, cancellation, next).run(0);
  } finally {
    cancellation.complete();
    restoreRequest();
    body?.release();
  }
}

/** Runs the route's own Hono middleware around idempotency, credits and the origin. */
export const useMiddleware: Step<RequestContext> = (ctx, next) =>
  ctx.route.use.length > 0 ? runChain(ctx, next) : next(ctx);
