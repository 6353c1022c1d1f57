import type { GatewayVariable } from "../../config/middleware.ts";
import { Cancellation } from "../../request/cancellation.ts";
import type { HonoContext, RequestContext } from "../../request/context.ts";
import type { Next, Step } from "../../request/pipeline.ts";
import { requestWith, userViewOf } from "../../request/user-view.ts";
import { likelyCredential } from "../../secrets/likely-credential.ts";
import { valuesIn } from "../../secrets/sources.ts";
import { Chain } from "./chain.ts";
import { ReadableBody } from "./readable-body.ts";
import { refuser } from "./refusals.ts";

/** Whether the answer may be meant for this caller alone. */
function mayBePersonal({ route, request, config }: RequestContext): boolean {
  if (route.auth.length > 0 || request.headers.has("cookie")) return true;
  return (
    config.sources.some((source) => valuesIn(request, source).length > 0) || likelyCredential(request) !== undefined
  );
}

/** The request as middleware sees it. */
function requestFor(raw: Request, ctx: RequestContext, body: ReadableBody | undefined): Request {
  // `cache()`, like any shared cache, takes a request without `Authorization` for one that anybody could have sent.
  const needsHeader = !ctx.request.headers.has("authorization") && mayBePersonal(ctx);
  if (!body && !needsHeader) return raw;
  const request = body ? requestWith(raw, body.stream) : new Request(raw);
  if (needsHeader) request.headers.set("authorization", "");
  return request;
}

/** Adds the route's parameters to `c.req.param()`, until the function that it returns is called. */
function addParams({ req }: HonoContext, params: Record<string, string>): () => void {
  const all = { ...req.param(), ...params };
  const param = (name?: string): unknown => (name === undefined ? { ...all } : new Map(Object.entries(all)).get(name));
  Reflect.set(req, "param", param);
  return () => Reflect.deleteProperty(req, "param");
}

async function runChain(ctx: RequestContext, next: Next<RequestContext>): Promise<void> {
  const c = ctx.hono;
  const { raw } = c.req;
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
  c.req.raw = requestFor(raw, ctx, body);
  const removeParams = addParams(c, gateway.params);
  try {
    await new Chain(ctx, body, cancellation, next).run(0);
  } finally {
    cancellation.complete();
    removeParams();
    c.req.raw = raw;
    body?.release();
  }
}

/** Runs the route's own Hono middleware around idempotency, credits and the origin. */
export const useMiddleware: Step<RequestContext> = (ctx, next) =>
  ctx.route.use.length > 0 ? runChain(ctx, next) : next(ctx);
