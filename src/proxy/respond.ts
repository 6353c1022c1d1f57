import type { Handler } from "hono";
import type { GatewayEnv, RequestContext } from "../request/context.ts";
import { secretsOf } from "../request/context.ts";
import type { OriginHandler } from "../request/origin-handler.ts";
import { errorResponse, logError } from "../request/refuse.ts";
import { CLOUDFLARE_PAGE_BYTES, cloudflareErrorIn, isCloudflareStatus } from "../rewrite/cloudflare.ts";
import { rewriteError } from "../rewrite/rewrite.ts";
import { mediaTypeOf } from "../util/media.ts";
import type { ErrorBody } from "./error-body.ts";
import { ERROR_BYTES, readErrorBody } from "./error-body.ts";
import { adaptHeaders } from "./response-headers.ts";

/** The origin's answer with a body of the gateway's choosing. A fetched response's headers cannot be changed, but a copy's can. */
function copyOf(response: Response, body: BodyInit | null, ctx: RequestContext): Response {
  const copy = new Response(body, response);
  adaptHeaders(copy.headers, response.status, ctx);
  return copy;
}

function rewritten(response: Response, body: ErrorBody, ctx: RequestContext, cloudflare?: string): Response {
  const { status } = response;
  const { host } = ctx.route.origin;
  const secrets = [...secretsOf(ctx, ctx), host === ctx.request.host ? "" : host];
  const headers = new Headers(response.headers);
  adaptHeaders(headers, status, ctx);
  body.cancel();
  const error = rewriteError(
    { status, headers, ...body, fromCloudflare: cloudflare !== undefined },
    ctx.config.catalog,
    secrets,
  );
  return errorResponse(error, ctx, ctx, { reason: cloudflare });
}

/** Whether an error that is otherwise left alone must be looked at, to see that it is the origin's and not Cloudflare's. */
function mayBeCloudflare({ status, headers }: Response): boolean {
  const short = !(Number(headers.get("content-length")) > CLOUDFLARE_PAGE_BYTES);
  const streams = mediaTypeOf(headers.get("content-type")) === "text/event-stream";
  return isCloudflareStatus(status) || (short && !streams && !headers.has("content-encoding"));
}

async function respondToError(response: Response, ctx: RequestContext): Promise<Response> {
  const { status } = response;
  const { rewriteErrors } = ctx.route;
  const body = rewriteErrors
    ? await readErrorBody(response, ERROR_BYTES)
    : mayBeCloudflare(response) && (await readErrorBody(response, CLOUDFLARE_PAGE_BYTES, true));
  const cloudflare = body ? cloudflareErrorIn(status, body.bytes) : undefined;
  if (!cloudflare) ctx.originStatus = status;
  if (body && (rewriteErrors || cloudflare)) return rewritten(response, body, ctx, cloudflare);
  logError(ctx, ctx, status, { origin_status: status });
  return copyOf(response, body ? body.original() : response.body, ctx);
}

/** The end of the pipeline: a success streams back untouched, and an error is read and written again. */
export function respond(handler: OriginHandler): Handler<GatewayEnv> {
  return async (c) => {
    const ctx = c.get("gatewayContext");
    const response = await handler(ctx);
    const { status } = response;
    if (status >= 400) return respondToError(response, ctx);
    ctx.originStatus = status;
    return copyOf(response, response.body, ctx);
  };
}
