import { decodedBody } from "../../body/decode.ts";
import type { RequestContext } from "../../request/context.ts";
import { isReadable } from "../../util/http/codings.ts";
import { describeAsDecoded } from "../../util/http/headers.ts";
import { isJsonLines, isJsonType, mediaTypeOf } from "../../util/http/media.ts";
import { Chunks } from "../../util/streams.ts";
import { toUtf8 } from "../../util/utf8.ts";
import { addressPattern, originsOf, publicAddress, publicTag } from "./addresses.ts";
import { adaptedCopy } from "./response-headers.ts";

/** One character for each byte, so that offsets in the text are offsets in the chunk. */
const BYTES = new TextDecoder("latin1");

/** Replaces the origin's address as bytes pass. It holds back only what could be the start of one. */
function addressRewriter(ctx: RequestContext): TransformStream<Uint8Array, Uint8Array> {
  const origins = originsOf(ctx);
  const pattern = addressPattern(origins);
  // Each slash may take six characters, and two more show that the address has ended.
  const spellings = origins.map(({ host, basePath }) => `https://${host}:443${basePath}`.replaceAll("/", "\\u002f"));
  const longest = 2 + Math.max(...spellings.map(({ length }) => length));
  let held = new Chunks();

  const pass = (chunk: Uint8Array, isLast: boolean, controller: TransformStreamDefaultController<Uint8Array>): void => {
    held.add(chunk);
    const bytes = held.bytes();
    const text = BYTES.decode(bytes);
    // No address holds a quote or a line end, so whatever stands before one is decided.
    const undecided = Math.max(text.length - longest, text.lastIndexOf('"') + 1, text.lastIndexOf("\n") + 1);
    let end = isLast ? text.length : undecided;
    const pieces = new Chunks();
    let copied = 0;
    for (const { index, 0: match, 1: slash = "/", 2: base } of text.matchAll(pattern)) {
      if (index >= end) break;
      pieces.add(bytes.subarray(copied, index));
      pieces.add(toUtf8(publicAddress(ctx, slash, base)));
      copied = index + match.length;
    }
    end = Math.max(end, copied);
    pieces.add(bytes.subarray(copied, end));
    held = new Chunks();
    if (end < bytes.length) held.add(bytes.slice(end));
    if (pieces.size > 0) controller.enqueue(pieces.bytes());
  };
  return new TransformStream({
    transform: (chunk, controller) => pass(chunk, false, controller),
    flush: (controller) => pass(new Uint8Array(), true, controller),
  });
}

/** A JSON answer with the gateway's address in place of the origin's. Any other answer stays as it is. */
export function withUrlsRewritten(response: Response, ctx: RequestContext): Response {
  const { status, headers, body } = response;
  const type = mediaTypeOf(headers.get("content-type"));
  const isJson = isJsonType(type) || isJsonLines(type);
  // A range counts the origin's own bytes.
  const isTurned = isJson && status !== 206 && isReadable(headers.get("content-encoding"));
  const copy = adaptedCopy(
    response,
    isTurned && body ? decodedBody(response).pipeThrough(addressRewriter(ctx)) : body,
    ctx,
  );
  const etag = headers.get("etag");
  // A 304 has no type, and confirms the tag that the client has.
  const confirms = status === 304 && etag && ctx.request.headers.get("if-none-match")?.includes(publicTag(etag));
  if (etag && (confirms || (isTurned && status !== 304))) copy.headers.set("etag", publicTag(etag));
  if (!isTurned || status === 304) return copy;
  // The runtime would hold the body back in order to compress it again. Cloudflare's edge compresses JSON anyway.
  describeAsDecoded(copy.headers);
  return copy;
}
