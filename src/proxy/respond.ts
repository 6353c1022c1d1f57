import type { Handler } from "hono";
import { type GatewayEnv, type RequestContext, secretsOf } from "../request/context.ts";
import type { OriginHandler } from "../request/origin-handler.ts";
import { errorResponse, logError } from "../request/refuse.ts";
import { rewriteError } from "../rewrite/rewrite.ts";
import { type BodyPrefix, readPrefix } from "../util/streams.ts";
import { withTimeout } from "../util/time.ts";
import { connectionOptions, stripsPrefix } from "./origin-request.ts";

const ERROR_BYTES = 256 * 1024;
const ERROR_MS = 2000;

/** Turns an address on the origin into the gateway's address for the same thing. Any other stays as it is. */
function publicLocation(location: string, { route: { origin }, request, mount, path }: RequestContext): string {
  const target = /^(https?:)?\/\/|^\//i.test(location) ? URL.parse(location, origin.root) : null;
  if (target?.host !== origin.host) return location;
  const absolute = !/^\/(?!\/)/.test(location);
  const inBase = `${target.pathname}/`.startsWith(`${origin.basePath}/`);
  const prefix = mount + (stripsPrefix(origin, path) ? origin.stripPrefix : "");
  const pathname = inBase ? prefix + target.pathname.slice(origin.basePath.length) || "/" : target.pathname;
  return (absolute || pathname.startsWith("//") ? request.origin : "") + pathname + target.search + target.hash;
}

function relocate(headers: Headers, ctx: RequestContext): void {
  for (const name of ["location", "content-location"]) {
    const location = headers.get(name);
    if (location !== null) headers.set(name, publicLocation(location, ctx));
  }
}

/** The start of an error's body. The runtime undoes gzip and br as it reads, but not deflate. */
async function readErrorBody(response: Response): Promise<BodyPrefix> {
  const { headers } = response;
  const coding = headers.get("content-encoding")?.toLowerCase();
  if (coding === undefined && Number(headers.get("content-length") ?? Number.NaN) <= ERROR_BYTES) {
    // The usual case, and much faster than reading a stream.
    const bytes = await withTimeout(ERROR_MS, response.bytes()).catch(() => undefined);
    return { bytes: bytes ?? new Uint8Array(), complete: bytes !== undefined };
  }
  const start = await readPrefix(response.body, ERROR_BYTES, ERROR_MS);
  if (coding !== "deflate") return start;
  const { bytes } = start;
  // Servers disagree on whether "deflate" has the zlib header, whose low four bits are 8.
  const inflate = new DecompressionStream((bytes[0] ?? 0) % 16 === 8 ? "deflate" : "deflate-raw");
  // Fed in small pieces, so that no single write can inflate to much more than the bound.
  const pieces = Array.from({ length: Math.ceil(bytes.length / 512) }, (_, index) =>
    bytes.subarray(index * 512, (index + 1) * 512),
  );
  const source = new ReadableStream<Uint8Array>({
    pull(controller) {
      const piece = pieces.shift();
      if (piece) controller.enqueue(piece);
      else controller.close();
    },
  });
  return readPrefix(source.pipeThrough(inflate), ERROR_BYTES, ERROR_MS);
}

async function rewritten(response: Response, ctx: RequestContext): Promise<Response> {
  const { status } = response;
  const { host } = ctx.route.origin;
  const secrets = [...secretsOf(ctx, ctx), host === ctx.request.host ? "" : host];
  const start = await readErrorBody(response);
  const headers = response.headers.has("location") ? new Headers(response.headers) : response.headers;
  if (headers !== response.headers) relocate(headers, ctx);
  return errorResponse(rewriteError({ status, headers, ...start }, ctx.config.catalog, secrets), ctx, ctx);
}

/** The end of the pipeline: a success streams back untouched, and an error is read and written again. */
export function respond(handler: OriginHandler): Handler<GatewayEnv> {
  return async (c) => {
    const ctx = c.get("gatewayContext");
    const response = await handler(ctx);
    const { status } = response;
    if (status >= 400 && ctx.route.rewriteErrors) return rewritten(response, ctx);
    if (status >= 400) logError(ctx, ctx, status, { origin_status: status });
    // A fetched response's headers cannot be changed, but a copy's can.
    const copy = new Response(response.body, response);
    const { headers } = copy;
    const connection = status === 101 ? null : headers.get("connection");
    if (connection !== null) for (const name of ["connection", ...connectionOptions(connection)]) headers.delete(name);
    relocate(headers, ctx);
    return copy;
  };
}
