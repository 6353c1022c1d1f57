import type { Handler } from "hono";
import { type Call, type GatewayEnv, secretsOf } from "../request/context.ts";
import type { Exchange } from "../request/origin-handler.ts";
import { envelope, logError } from "../request/refuse.ts";
import { understand } from "../rewrite/rewrite.ts";
import { readStart, type Start } from "../util/streams.ts";
import { within } from "../util/time.ts";
import { namedIn, stripsPrefix } from "./origin-request.ts";

const ERROR_BYTES = 256 * 1024;
const ERROR_MS = 2000;

/** Turns an address on the origin into the gateway's address for the same thing. Any other stays as it is. */
function publicLocation(location: string, { route: { origin }, request, mount, path }: Call): string {
  const target = /^(https?:)?\/\/|^\//i.test(location) ? URL.parse(location, origin.root) : null;
  if (target?.host !== origin.host) return location;
  const absolute = !/^\/(?!\/)/.test(location);
  const inBase = `${target.pathname}/`.startsWith(`${origin.basePath}/`);
  const prefix = mount + (stripsPrefix(origin, path) ? origin.stripPrefix : "");
  const pathname = inBase ? prefix + target.pathname.slice(origin.basePath.length) || "/" : target.pathname;
  return (absolute || pathname.startsWith("//") ? request.origin : "") + pathname + target.search + target.hash;
}

function relocate(headers: Headers, call: Call): void {
  for (const name of ["location", "content-location"]) {
    const location = headers.get(name);
    if (location !== null) headers.set(name, publicLocation(location, call));
  }
}

/** The start of an error's body. The runtime undoes gzip and br as it reads, but not deflate. */
async function readErrorBody(response: Response): Promise<Start> {
  const { headers } = response;
  const coding = headers.get("content-encoding")?.toLowerCase();
  if (coding === undefined && Number(headers.get("content-length") ?? Number.NaN) <= ERROR_BYTES) {
    // The usual case, and much faster than reading a stream.
    const bytes = await within(ERROR_MS, response.bytes()).catch(() => undefined);
    return { bytes: bytes ?? new Uint8Array(), complete: bytes !== undefined };
  }
  const start = await readStart(response.body, ERROR_BYTES, ERROR_MS);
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
  return readStart(source.pipeThrough(inflate), ERROR_BYTES, ERROR_MS);
}

async function rewritten(response: Response, call: Call): Promise<Response> {
  const { status } = response;
  const { host } = call.route.origin;
  const secrets = [...secretsOf(call, call), host === call.request.host ? "" : host];
  const start = await readErrorBody(response);
  const headers = response.headers.has("location") ? new Headers(response.headers) : response.headers;
  if (headers !== response.headers) relocate(headers, call);
  return envelope(understand({ status, headers, ...start }, call.config.catalog, secrets), call, call);
}

/** The end of the pipeline: a success streams back untouched, and an error is read and written again. */
export function answer(exchange: Exchange): Handler<GatewayEnv> {
  return async (c) => {
    const call = c.get("gatewayCall");
    const response = await exchange(call);
    const { status } = response;
    if (status >= 400 && call.route.rewriteErrors) return rewritten(response, call);
    if (status >= 400) logError(call, call, status, { origin_status: status });
    // A fetched response's headers cannot be changed, but a copy's can.
    const copy = new Response(response.body, response);
    const { headers } = copy;
    const connection = status === 101 ? null : headers.get("connection");
    if (connection !== null) for (const name of ["connection", ...namedIn(connection)]) headers.delete(name);
    relocate(headers, call);
    return copy;
  };
}
