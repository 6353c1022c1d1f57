import { generalMessage } from "../../errors/catalog.ts";
import type { RequestContext } from "../../request/context.ts";
import { explanationOf } from "../../request/error-response.ts";
import type { OriginAnswer } from "../../request/origin-handler.ts";
import type { Explanation } from "../../request/outcome.ts";
import { cleanBatchErrors } from "../../rewrite/batch-errors.ts";
import { noteFor } from "../../rewrite/origin-error.ts";
import { recordMasker } from "../../secrets/of-request.ts";
import { describeAsUtf8 } from "../../util/http/headers.ts";
import { originalPrivacy, rewritten } from "./error-privacy.ts";
import { withDocument } from "./examine.ts";

/** The codes with which JSON-RPC, tRPC and GraphQL servers blame a call's input. */
const INVALID_INPUT = /"(?:code|classification)"\s{0,9}:\s{0,9}(?:-3260[02]|"\w{0,40}(?:input|validation|invalid))/i;

/** Reads the first error in a 2xx as a 4xx's body, since its words are for the caller. */
function explanationInSuccess(ctx: RequestContext, headers: Headers, said: string): Explanation | undefined {
  if (!ctx.isJournaled) return undefined;
  const body = said.startsWith("[") ? `{"errors":${said}}` : `{"error":${said}}`;
  // In a 400 any sentence may be about a field, and so a crash would be filed under one.
  const status = INVALID_INPUT.test(said) ? 400 : 409;
  const error = rewritten(ctx, { status, headers, bytes: new Uint8Array(), complete: true }, body);
  // No code of the catalog's fits an error that has no status.
  return explanationOf(ctx, error, `${ctx.route.protocol}_error`, error.facts.message ?? generalMessage(500));
}

/** A 2xx whose errors have lost their internals and gained the request id. One with no error keeps its bytes. */
export async function withErrorsCleaned(answer: OriginAnswer, ctx: RequestContext): Promise<Response> {
  // A replay has not been read yet.
  const { response, document } = await withDocument(answer, ctx);
  const { text, errors } = document ?? {};
  const { protocol } = ctx.route;
  if (!protocol || text === undefined || !errors) return response;
  const first = errors.members.find(({ name }) => name !== "extensions");
  const said = text.slice(first?.start, first?.end);
  ctx.outcome.fail(
    { origin_status: response.status, origin_said: recordMasker(ctx)(noteFor(said)) },
    explanationInSuccess(ctx, response.headers, said),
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
