import { decodedBody, parseJsonBody, readsBody } from "../../body/json.ts";
import { type FieldError, refusal } from "../../errors/error.ts";
import { alternativeParams, type Params } from "../../paths/pattern.ts";
import type { RequestContext } from "../../request/context.ts";
import type { Step } from "../../request/pipeline.ts";
import { refuse } from "../../request/refuse.ts";
import { declaredLength } from "../../util/http/incoming.ts";
import type { JsonBody } from "../../util/http/media.ts";
import { SAFE_METHODS } from "../../util/http/methods.ts";
import { isOptional, validateBody, validateParameters } from "./zod.ts";

async function parameterErrors(ctx: RequestContext, params: Params): Promise<FieldError[]> {
  const { request, route } = ctx;
  const source = { headers: request.headers, query: new URLSearchParams(request.search), params };
  return [
    ...(route.operation?.validateParameters(source) ?? []),
    ...(route.validate ? await validateParameters(ctx.hono, params, route.validate) : []),
  ];
}

async function check(ctx: RequestContext): Promise<void> {
  const { request, route } = ctx;
  const { segments, params } = ctx.selection;
  let faults = await parameterErrors(ctx, params);
  if (faults.some((fault) => fault.in === "path")) {
    // Origins differ on how `a.b.c` fits `{name}.{ext}`, so any split that is valid passes.
    for (const split of route.patterns.flatMap((pattern) => alternativeParams(pattern, segments, params))) {
      const others = await parameterErrors(ctx, split);
      if (others.length < faults.length) faults = others;
    }
  }
  if (faults.length > 0) throw refusal("validation_error", { fields: faults });
  // A body that is needed goes unheld only where this guard is observed.
  if (SAFE_METHODS.has(request.method) || (ctx.body.isPartial && readsBody(ctx))) return;

  const empty = (ctx.body.bytes?.length ?? declaredLength(request)) === 0;
  let parsed: JsonBody | undefined;
  const schema = route.validate?.json;
  const decoded = route.operation?.takesBody && !schema && readsBody(ctx) ? await decodedBody(ctx) : undefined;
  const json = (): JsonBody => {
    parsed ??= parseJsonBody(ctx, decoded);
    return parsed;
  };
  faults.push(...(route.operation?.validateBody(request, empty, json) ?? []));
  if (schema && !(empty && (request.method === "DELETE" || isOptional(schema)))) {
    faults.push(...(await validateBody(schema, json())));
  }
  if (faults.length > 0) throw refusal("body_validation_error", { fields: faults });
}

/** Checks the request against the route's zod schemas and its OpenAPI operation. */
export const validate: Step<RequestContext> = (ctx, next) => {
  if ((!ctx.route.validate && !ctx.route.operation) || ctx.isPreflight) return next(ctx);
  return check(ctx)
    .catch((error) => refuse(ctx, "validate", error))
    .then(() => next(ctx));
};
