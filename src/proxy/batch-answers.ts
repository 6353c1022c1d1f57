import { generalMessage } from "../errors/catalog.ts";
import type { Protocol } from "../errors/protocols/protocol.ts";
import type { RequestContext } from "../request/context.ts";
import { unrecordable } from "../request/explanation.ts";
import { cleanBatchErrors, findBatchErrors } from "../rewrite/batch-errors.ts";
import { forgetOldBytes } from "../util/headers.ts";
import { mask } from "../util/mask.ts";
import { decodeText } from "../util/text.ts";
import { explainOwnShape } from "./explain.ts";
import { originalPrivacy } from "./privacy.ts";
import { isJsonSuccess, readSuccessBody } from "./success-body.ts";

export const BATCH_BYTES = 2 * 1024 * 1024;

/** Whether a protocol puts errors inside a 2xx. */
export function hasBatchErrors(protocol: Protocol): boolean {
  return protocol === "graphql" || protocol === "jsonrpc" || protocol === "trpc";
}

/** A 2xx whose errors have lost their internals and gained the request id. One with no error keeps its bytes. */
export async function withErrorsCleaned(
  response: Response,
  ctx: RequestContext,
  protocol: Protocol,
): Promise<Response> {
  if (!hasBatchErrors(protocol) || !isJsonSuccess(response, ctx)) return response;
  const { bytes, original } = await readSuccessBody(response, BATCH_BYTES);
  const text = bytes && decodeText(bytes);
  const errors = text === undefined ? undefined : findBatchErrors(text, protocol);
  if (text === undefined || !errors) return new Response(original, response);

  const said = text.slice(errors.members[0]?.start, errors.members[0]?.end);
  ctx.outcome.failure = { origin_status: response.status, origin_said: mask(said, unrecordable(ctx)) };
  const failure = { status: 400, headers: response.headers, bytes: new Uint8Array(), complete: true };
  explainOwnShape(ctx, failure, said.startsWith("[") ? `{"errors":${said}}` : `{"error":${said}}`, true);
  // No code of the catalog's fits an error that has no status.
  if (ctx.outcome.explanation) ctx.outcome.explanation.code = `${protocol}_error`;
  const cleaning = {
    protocol,
    privacy: originalPrivacy(ctx, { status: response.status, text }),
    requestId: ctx.id,
    standIn: generalMessage(500),
  };
  const cleaned = new Response(new TextEncoder().encode(cleanBatchErrors(text, errors, cleaning)), response);
  cleaned.headers.delete("content-encoding");
  forgetOldBytes(cleaned.headers);
  // It holds this request's id.
  cleaned.headers.set("cache-control", "no-store");
  return cleaned;
}
