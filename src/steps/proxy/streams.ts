import { lengthOf } from "../../body/answer.ts";
import { decodedBody } from "../../body/decode.ts";
import { type BodyFilter, Relay } from "../../body/relay.ts";
import { readsStreams } from "../../config/route.ts";
import type { RequestContext } from "../../request/context.ts";
import type { OriginAnswer, OriginHandler } from "../../request/origin-handler.ts";
import { isReadable } from "../../util/http/codings.ts";
import { describeAsDecoded } from "../../util/http/headers.ts";
import { isJsonDocument, mediaTypeOf } from "../../util/http/media.ts";
import { withTimeout } from "../../util/time.ts";
import { DocumentFilter } from "./document-filter.ts";
import { EventFilter } from "./event-filter.ts";

/** The runtime takes a response's body at once. One that is still untaken after this long has been replaced. */
const UNTAKEN_MS = 2000;

/** Starts to read an answer that is to be followed to its end, and gives any other as it is. */
export function withRelay(answer: OriginAnswer, ctx: RequestContext, isStored = false): OriginAnswer {
  const { response, framing, charge } = answer;
  const events = framing && new EventFilter(ctx, response, framing, charge);
  const isJson = isJsonDocument(mediaTypeOf(response.headers.get("content-type")));
  const filter: BodyFilter | undefined = events ?? (charge && new DocumentFilter(charge, isJson));
  if (!filter) return answer;

  const headers = new Headers(events?.passHeaders() ?? response.headers);
  const keptLength = events ? Number.NaN : lengthOf(response);
  const length = keptLength >= 0 ? keptLength : undefined;
  // The runtime would hold a body back in order to compress it again.
  if (length === undefined && isReadable(headers.get("content-encoding"))) describeAsDecoded(headers);
  const options = { signal: ctx.raw.signal, leftAt: ctx.lifetime.leftAt, isStored, length };
  const relay = new Relay(decodedBody(response), filter, options);
  ctx.defer(relay.ending);
  const { status, statusText } = response;
  const relayed = new Response(relay.body, { status, statusText, headers });
  return { status: answer.status, response: relayed, stream: { relay, firstError: () => events?.error }, document: {} };
}

/** Reads streams above the charge and below the stored answer, so that one reading serves both and the client. */
export function relayed(handler: OriginHandler): OriginHandler {
  return (ctx, attempt) => {
    const call = handler(ctx, attempt);
    return readsStreams(ctx.route) ? call.then((answer) => withRelay(answer, ctx, attempt !== undefined)) : call;
  };
}

/** Holds the request open until its stream has ended. `body` is what the caller is to get of it. */
export function awaitStream(ctx: RequestContext, { stream }: OriginAnswer, body: ReadableStream | null): void {
  if (!stream) return;
  const { outcome, lifetime } = ctx;
  const { relay } = stream;
  lifetime.holdOpen(async () => {
    await withTimeout(UNTAKEN_MS, relay.ending).catch(() => {
      if (!body?.locked) relay.leave();
    });
    const ending = await relay.ending;
    const error = stream.firstError();
    if (error && !outcome.failure) outcome.fail(error.failure, error.explanation);
    if (ending.kind === "broken") outcome.breakOff(ending.cause);
    outcome.endStream();
  });
}
