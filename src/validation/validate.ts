import { refusal } from "../errors/error.ts";
import type { Call, GatewayContext, Step } from "../request/context.ts";
import { declaredLength } from "../request/size.ts";
import type { JsonBody } from "../util/media.ts";
import { parseJsonBody } from "./json-body.ts";
import { acceptsNothing, bodyFaults, parameterFaults } from "./zod.ts";

const BODILESS = new Set(["GET", "HEAD", "OPTIONS"]);

async function check(c: GatewayContext, call: Call): Promise<void> {
  const { request, route } = call;
  const faults = [
    ...(route.operation?.parameterFaults({
      headers: request.headers,
      query: new URLSearchParams(request.search),
      params: call.params,
    }) ?? []),
    ...(route.validate ? await parameterFaults(c, call, route.validate) : []),
  ];
  if (faults.length > 0) throw refusal("validation_error", { fields: faults });
  if (BODILESS.has(request.method)) return;

  const empty = (call.body?.length ?? declaredLength(request)) === 0;
  let parsed: JsonBody | undefined;
  const json = (): JsonBody => (parsed ??= parseJsonBody(call));
  faults.push(...(route.operation?.bodyFaults(request.headers, empty, json) ?? []));
  const schema = route.validate?.json;
  if (schema && !(empty && (request.method === "DELETE" || acceptsNothing(schema)))) {
    faults.push(...(await bodyFaults(schema, json())));
  }
  if (faults.length > 0) throw refusal("body_validation_error", { fields: faults });
}

/** Step 7, once the body is held. Checks the request against the route's zod schemas and its OpenAPI operation. */
export const validate: Step = (c, next) => {
  const call = c.get("gatewayCall");
  return call.route.validate || call.route.operation ? check(c, call).then(next) : next();
};
