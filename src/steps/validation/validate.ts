import { readsBody } from "../../body/hold.ts";
import { decodedBody, parseJsonBody } from "../../body/json.ts";
import type { FieldError } from "../../errors/error.ts";
import { refusal } from "../../errors/error.ts";
import type { Params } from "../../paths/pattern.ts";
import { alternativeParams } from "../../paths/pattern.ts";
import type { HonoContext, RequestContext, Step } from "../../request/context.ts";
import { refuse } from "../../request/refuse.ts";
import { declaredLength } from "../../util/http/incoming.ts";
import type { JsonBody } from "../../util/http/media.ts";
import { SAFE_METHODS } from "../../util/http/methods.ts";
import { isOptional, validateBody, validateParameters } from "./zod.ts";

async function parameterErrors(c: HonoContext, ctx: RequestContext, params: Params): Promise<FieldError[]> {
  const { request, route } = ctx;
  const source = { headers: request.headers, query: new URLSearchParams(request.search), params };
  return [
    ...(route.operation?.validateParameters(source) ?? []),
    ...(route.validate ? await validateParameters(c, params, route.validate) : []),
  ];
}

async function check(c: HonoContext, ctx: RequestContext): Promise<void> {
  const { request, route, segments, params } = ctx;
  let faults = await parameterErrors(c, ctx, params);
  if (faults.some((fault) => fault.in === "path")) {
    // Origins differ on how `a.b.c` fits `{name}.{ext}`, so any split that is valid passes.
    for (const split of route.patterns.flatMap((pattern) => alternativeParams(pattern, segments, params))) {
      const others = await parameterErrors(c, ctx, split);
      if (others.length < faults.length) faults = others;
    }
  }
  if (faults.length > 0) throw refusal("validation_error", { fields: faults });
  // A body that is needed goes unheld only where this guard is observed.
  if (SAFE_METHODS.has(request.method) || (ctx.body.start && readsBody(ctx))) return;

  const empty = (ctx.body.bytes?.length ?? declaredLength(request)) === 0;
  let parsed: JsonBody | undefined;
  const schema = route.validate?.json;
  const decoded = route.operation?.takesBody && !schema && readsBody(ctx) ? await decodedBody(ctx) : undefined;
  const json = (): JsonBody => (parsed ??= parseJsonBody(ctx, decoded));
  faults.push(...(route.operation?.validateBody(request, empty, json) ?? []));
  if (schema && !(empty && (request.method === "DELETE" || isOptional(schema)))) {
    faults.push(...(await validateBody(schema, json())));
  }
  if (faults.length > 0) throw refusal("body_validation_error", { fields: faults });
}

/** Checks the request against the route's zod schemas and its OpenAPI operation. */
export const validate: Step = (c, next) => {
  const ctx = c.get("gatewayContext");
  if ((!ctx.route.validate && !ctx.route.operation) || ctx.isPreflight) return next();
  return check(c, ctx)
    .catch((error) => refuse(ctx, "validate", error))
    .then(next);
};
