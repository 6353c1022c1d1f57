import { generalMessage } from "../../errors/catalog.ts";
import type { RequestContext } from "../../request/context.ts";
import { unrecordable } from "../../request/explanation.ts";
import type { OriginAnswer } from "../../request/origin-handler.ts";
import { cleanBatchErrors } from "../../rewrite/batch-errors.ts";
import { mask } from "../../secrets/mask.ts";
import { describeAsUtf8 } from "../../util/http/headers.ts";
import { withDocument } from "./examine.ts";
import { explanationOfOwnShape } from "./origin-errors.ts";
import { originalPrivacy } from "./privacy.ts";

/** A 2xx whose errors have lost their internals and gained the request id. One with no error keeps its bytes. */
export async function withErrorsCleaned(answer: OriginAnswer, ctx: RequestContext): Promise<Response> {
  // A replay has not been read yet.
  const { response, document } = await withDocument(answer, ctx);
  const { text, errors } = document ?? {};
  const { protocol } = ctx.route;
  if (!protocol || text === undefined || !errors) return response;
  const said = text.slice(errors.members[0]?.start, errors.members[0]?.end);
  const error = { status: 400, headers: response.headers, bytes: new Uint8Array(), complete: true };
  const asBody = said.startsWith("[") ? `{"errors":${said}}` : `{"error":${said}}`;
  const explanation = explanationOfOwnShape(ctx, error, asBody);
  ctx.outcome.fail(
    { origin_status: response.status, origin_said: mask(said, unrecordable(ctx)) },
    // No code of the catalog's fits an error that has no status.
    explanation && { ...explanation, code: `${protocol}_error` },
  );
  const cleaning = {
    protocol,
    privacy: originalPrivacy(ctx, response.status, text),
    requestId: ctx.id,
    standIn: generalMessage(500),
  };
  const cleaned = new Response(new TextEncoder().encode(cleanBatchErrors(text, errors, cleaning)), response);
  describeAsUtf8(cleaned.headers);
  // It holds this request's id.
  cleaned.headers.set("cache-control", "no-store");
  return cleaned;
}
