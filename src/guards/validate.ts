import type { Call, GatewayContext, Step } from "../call.ts";
import { refusal } from "../errors/error.ts";
import { isCompressed, isJsonType, type JsonBody, mediaTypeOf } from "../util/media.ts";
import { parseJsonBody } from "./json-body.ts";
import { declaredLength } from "./size.ts";
import { acceptsNothing, bodyFaults, parameterFaults } from "./zod.ts";

const BODILESS = new Set(["GET", "HEAD", "OPTIONS"]);

/** Whether a check will need the body. Forms and files are never read, so they stream. */
export function readsBody({ route, request }: Call): boolean {
  if (!route.validate?.json && !route.operation?.takesBody) return false;
  return isJsonType(mediaTypeOf(request.headers.get("content-type"))) && !isCompressed(request);
}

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
  faults.push(...(route.operation?.bodyFaults(request, empty, json) ?? []));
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
