import { lengthOf } from "../../body/answer.ts";
import { decodedBody } from "../../body/decode.ts";
import { type BodyFilter, Relay } from "../../body/relay.ts";
import { readsStreams } from "../../config/route.ts";
import type { RequestContext } from "../../request/context.ts";
import type { OriginAnswer, OriginHandler } from "../../request/origin-handler.ts";
import { isReadable } from "../../util/http/codings.ts";
import { describeAsDecoded } from "../../util/http/headers.ts";
import { isJsonDocument, mediaTypeOf } from "../../util/http/media.ts";
import { DocumentFilter } from "./document-filter.ts";
import { EventFilter } from "./event-filter.ts";

function isJson({ headers }: Response): boolean {
  return isJsonDocument(mediaTypeOf(headers.get("content-type")));
}

/** Starts to read an answer that is to be followed to its end, and gives any other as it is. */
export function withRelay(answer: OriginAnswer, ctx: RequestContext, isStored = false): OriginAnswer {
  const { response, framing, charge, isUploadBroken } = answer;
  const events = framing && new EventFilter(ctx, response, framing, charge);
  const filter: BodyFilter | undefined = events ?? (charge && new DocumentFilter(charge, isJson(response)));
  if (!filter) return answer;

  const headers = new Headers(events?.passHeaders() ?? response.headers);
  // A service binding's `Content-Length` may be stale.
  const keepsLength = !events && !headers.has("content-encoding") && !ctx.outcome.target?.service;
  const length = keepsLength ? lengthOf(response) : undefined;
  // The runtime would hold a body back in order to compress it again.
  if (length === undefined && isReadable(headers.get("content-encoding"))) describeAsDecoded(headers);
  const options = { signal: ctx.raw.signal, leftAt: ctx.lifetime.leftAt, isStored, isUploadBroken, length };
  const relay = new Relay(decodedBody(response), filter, options);
  ctx.defer(relay.ending);
  const { status, statusText } = response;
  const relayed = new Response(relay.body, { status, statusText, headers });
  return { status: answer.status, response: relayed, stream: { relay, firstError: () => events?.error }, document: {} };
}

/** Reads streams before an answer is stored for a retry, so that the stored one is cleaned and paid for. */
export function relayed(handler: OriginHandler): OriginHandler {
  return (ctx, attempt) => {
    const call = handler(ctx, attempt);
    return readsStreams(ctx.route) ? call.then((answer) => withRelay(answer, ctx, attempt !== undefined)) : call;
  };
}
