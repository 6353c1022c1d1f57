import { generalMessage } from "../../errors/catalog.ts";
import type { RequestContext } from "../../request/context.ts";
import { unrecordable } from "../../request/explanation.ts";
import type { ExaminedBody } from "../../request/origin-handler.ts";
import { cleanBatchErrors } from "../../rewrite/batch-errors.ts";
import { mask } from "../../secrets/mask.ts";
import { describeAsUtf8 } from "../../util/http/headers.ts";
import { explanationOfOwnShape } from "./origin-errors.ts";
import { originalPrivacy } from "./privacy.ts";

/** A 2xx whose errors have lost their internals and gained the request id. One with no error keeps its bytes. */
export function withErrorsCleaned(response: Response, { text, errors }: ExaminedBody, ctx: RequestContext): Response {
  const { protocol } = ctx.route;
  if (!protocol || text === undefined || !errors) return response;
  const said = text.slice(errors.members[0]?.start, errors.members[0]?.end);
  const error = { status: 400, headers: response.headers, bytes: new Uint8Array(), complete: true };
  const explanation = explanationOfOwnShape(
    ctx,
    error,
    said.startsWith("[") ? `{"errors":${said}}` : `{"error":${said}}`,
  );
  ctx.outcome.fail(
    { origin_status: response.status, origin_said: mask(said, unrecordable(ctx)) },
    // No code of the catalog's fits an error that has no status.
    explanation && { ...explanation, code: `${protocol}_error` },
  );
  const cleaning = {
    protocol,
    privacy: originalPrivacy(ctx, { status: response.status, text }),
    requestId: ctx.id,
    standIn: generalMessage(500),
  };
  const cleaned = new Response(new TextEncoder().encode(cleanBatchErrors(text, errors, cleaning)), response);
  describeAsUtf8(cleaned.headers);
  // It holds this request's id.
  cleaned.headers.set("cache-control", "no-store");
  return cleaned;
}
