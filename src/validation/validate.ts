import { refusal } from "../errors/error.ts";
import type { HonoContext, RequestContext, Step } from "../request/context.ts";
import { declaredLength } from "../request/size.ts";
import type { JsonBody } from "../util/media.ts";
import { parseJsonBody } from "./json-body.ts";
import { isOptional, validateBody, validateParameters } from "./zod.ts";

const BODILESS = new Set(["GET", "HEAD", "OPTIONS"]);

async function check(c: HonoContext, ctx: RequestContext): Promise<void> {
  const { request, route } = ctx;
  const faults = [
    ...(route.operation?.validateParameters({
      headers: request.headers,
      query: new URLSearchParams(request.search),
      params: ctx.params,
    }) ?? []),
    ...(route.validate ? await validateParameters(c, ctx, route.validate) : []),
  ];
  if (faults.length > 0) throw refusal("validation_error", { fields: faults });
  if (BODILESS.has(request.method)) return;

  const empty = (ctx.body?.length ?? declaredLength(request)) === 0;
  let parsed: JsonBody | undefined;
  const json = (): JsonBody => (parsed ??= parseJsonBody(ctx));
  faults.push(...(route.operation?.validateBody(request.headers, empty, json) ?? []));
  const schema = route.validate?.json;
  if (schema && !(empty && (request.method === "DELETE" || isOptional(schema)))) {
    faults.push(...(await validateBody(schema, json())));
  }
  if (faults.length > 0) throw refusal("body_validation_error", { fields: faults });
}

/** Checks the request against the route's zod schemas and its OpenAPI operation. */
export const validate: Step = (c, next) => {
  const ctx = c.get("gatewayContext");
  return ctx.route.validate || ctx.route.operation ? check(c, ctx).then(next) : next();
};
