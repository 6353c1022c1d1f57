import type { RequestContext } from "../../request/context.ts";
import type { IdempotentAttempt, OriginAnswer, OriginHandler } from "../../request/origin-handler.ts";
import { isJsonDocument, mediaTypeOf } from "../../util/http/media.ts";
import { overridesOf } from "../../util/http/methods.ts";
import { discard } from "../../util/streams.ts";

/** Whether an answer is some bytes of a document. A range of rows, as PostgREST sends, is a document of its own. */
export function isByteRange({ status, headers }: Response): boolean {
  return status === 206 && /^\s*bytes|^$/i.test(headers.get("content-range") ?? "");
}

function isPartOfDocument(response: Response, maxBytes: number): boolean {
  if (!isByteRange(response)) return false;
  const type = mediaTypeOf(response.headers.get("content-type"));
  const total = Number(response.headers.get("content-range")?.split("/")[1]);
  // The parts of a multipart answer have their type inside them.
  return (isJsonDocument(type) || type === "multipart/byteranges") && !(total > maxBytes);
}

/**
 * Gets a JSON document of up to `maxBytes` whole, whatever `Range` the caller sends, since a part of one cannot be
 * examined. A server is always free to ignore that header.
 */
export async function wholeAnswer(
  handler: OriginHandler,
  ctx: RequestContext,
  maxBytes: number,
  attempt?: IdempotentAttempt,
): Promise<OriginAnswer> {
  const { request } = ctx;
  // Only a read may be sent twice, so any other request loses a range of bytes from the start.
  const isRead = request.method === "GET" && overridesOf(request).length === 0;
  if (!isRead && !/bytes/i.test(request.headers.get("range") ?? "")) return handler(ctx, attempt);
  if (isRead) {
    const answer = await handler(ctx, attempt);
    if (!isPartOfDocument(answer.response, maxBytes)) return answer;
    discard(answer.response.body);
  }
  ctx.withhold({ headers: new Map([["range", undefined]]) });
  return handler(ctx, attempt);
}
