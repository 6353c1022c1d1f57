import { generalMessage } from "../../errors/catalog.ts";
import type { RequestContext } from "../../request/context.ts";
import { explanationOf } from "../../request/explanation.ts";
import type { OriginError } from "../../rewrite/origin-error.ts";
import { rewriteError } from "../../rewrite/rewrite.ts";
import { envelopePrivacy } from "./privacy.ts";

/** Reads an error that keeps its own shape as if for an envelope, so that the journal knows its code and its fields. */
export function explainOwnShape(ctx: RequestContext, failure: OriginError, text: string, wasCleaned: boolean): void {
  if (!ctx.outcome.isJournaled) return;
  const error = rewriteError(failure, text, ctx.config.catalog, envelopePrivacy(ctx, { status: failure.status, text }));
  const explanation = explanationOf(ctx, error, error.code, error.facts.message ?? generalMessage(failure.status));
  ctx.outcome.explanation = wasCleaned ? explanation : { ...explanation, removed: [] };
}
