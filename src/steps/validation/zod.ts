import { zValidator } from "@hono/zod-validator";
import type { MiddlewareHandler } from "hono";
import * as z from "zod/mini";
import type { Schemas } from "../../config/schema.ts";
import { type FieldError, type FieldLocation, MAX_FIELDS } from "../../errors/error.ts";
import type { Params } from "../../paths/pattern.ts";
import type { GatewayEnv, HonoContext } from "../../request/context.ts";
import type { JsonBody } from "../../util/http/media.ts";
import { isObject, isString } from "../../util/json.ts";

type Schema = z.core.$ZodType;
type Result = { success: boolean; error?: { issues: z.core.$ZodIssue[] } };

export function fieldErrorsOf({ error }: Result, location: FieldLocation): FieldError[] {
  return (error?.issues ?? []).slice(0, MAX_FIELDS).flatMap((issue) => {
    const paths =
      issue.code === "unrecognized_keys"
        ? issue.keys.slice(0, MAX_FIELDS).map((key) => [...issue.path, key])
        : [issue.path];
    const message = issue.code === "unrecognized_keys" ? "Unrecognized key" : issue.message;
    return paths.map((path) => ({ path: path.map(String).join("."), message, code: issue.code, in: location }));
  });
}

/** A query cannot tell one value from a list of one, so a value that the schema wants as a list gets a second try. */
async function withLists(schema: Schema, query: unknown, result: Result): Promise<Result> {
  if (!result.error || !isObject(query)) return result;
  const lists = result.error.issues.flatMap((issue) => {
    const [name, deeper] = issue.path;
    const wantsList = issue.code === "invalid_type" && issue.expected === "array" && deeper === undefined;
    return wantsList && isString(name) && isString(query[name]) ? [[name, [query[name]]]] : [];
  });
  return lists.length === 0 ? result : z.safeParseAsync(schema, { ...query, ...Object.fromEntries(lists) });
}

/** The faults of the path parameters, the query and the headers. */
export async function validateParameters(c: HonoContext, params: Params, schemas: Schemas): Promise<FieldError[]> {
  // Hono's router did not match this path, so its validator would see no parameters.
  const faults = schemas.param
    ? fieldErrorsOf(await z.safeParseAsync(schemas.param, Object.fromEntries(params)), "path")
    : [];
  for (const target of ["query", "header"] as const) {
    const schema = schemas[target];
    if (!schema) continue;
    const validator: MiddlewareHandler<GatewayEnv> = zValidator(target, schema, async (result) => {
      faults.push(...fieldErrorsOf(target === "query" ? await withLists(schema, result.data, result) : result, target));
    });
    // Its own 400 is dropped: the faults of all three parts go out together, in the envelope.
    await validator(c, async () => {});
  }
  return faults;
}

export async function validateBody(schema: Schema, { value, listsAllFaults }: JsonBody): Promise<FieldError[]> {
  const context: z.core.ParseContextInternal<z.core.$ZodIssue> = { abortEarly: !listsAllFaults };
  return fieldErrorsOf(await z.safeParseAsync(schema, value, context), "body");
}

export function isOptional(schema: Schema): boolean {
  return schema._zod.optin === "optional";
}
