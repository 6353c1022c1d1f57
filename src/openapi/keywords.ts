import type { Schema } from "@cfworker/json-schema";
import { isList, isObject, isString, isTextList, type JsonObject, tryJson } from "../util/json.ts";

const TYPES = ["array", "boolean", "integer", "null", "number", "object", "string"] as const;
const NUMBERS = `minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minLength maxLength minItems maxItems
  minProperties maxProperties`.split(/\s+/);
const CHECKED_FORMATS = new Set(["date", "date-time", "email", "ipv4", "ipv6", "uuid"]);
/** Formats that say how to store a value, and are not worth a log line. */
const STORAGE_FORMATS = /^(u?int\d*|float|double|decimal|byte|binary|password)$/;

/** Called for each rule that is left out. Without `construct`, nothing is logged. */
export type SkipRule = (construct?: string) => void;

export function isUsablePattern(pattern: string): boolean {
  try {
    // The validator compiles with `u`, which also refuses other dialects' escapes, such as `\A`.
    return new RegExp(pattern, "u").unicode;
  } catch {
    return false;
  }
}

function typeFits(value: unknown, types: string[]): boolean {
  if (value === null || types.length === 0) return true;
  const type = isList(value) ? "array" : typeof value;
  return types.includes(type) || (type === "number" && types.includes("integer"));
}

const isNumber = (value: unknown): boolean => typeof value === "number";
const isBoolean = (value: unknown): boolean => typeof value === "boolean";
const isSchema = (value: unknown): boolean => isObject(value) || isBoolean(value);
const KEYWORD_TYPES = new Map<string, (value: unknown) => boolean>();

function expectType(fits: (value: unknown) => boolean, keywords: string): void {
  for (const keyword of keywords.split(" ")) KEYWORD_TYPES.set(keyword, fits);
}

expectType(isNumber, `${NUMBERS.join(" ")} minContains maxContains`);
expectType((value) => isNumber(value) || isBoolean(value), "exclusiveMinimum exclusiveMaximum");
expectType(isBoolean, "nullable uniqueItems");
expectType(isString, "pattern format");
expectType(isList, "enum allOf anyOf oneOf prefixItems");
expectType(isTextList, "required");
expectType(isObject, "properties patternProperties dependentRequired dependentSchemas");
expectType(isSchema, "additionalProperties unevaluatedProperties unevaluatedItems propertyNames contains");
expectType(isSchema, "not if then else");
expectType((value) => isSchema(value) || isList(value), "items");

/** The schema with its quoted numbers and flags unquoted, and without any other keyword of the wrong type. */
export function withKeywordTypes(source: JsonObject, skip: SkipRule): JsonObject {
  const schema = { ...source };
  for (const [keyword, value] of Object.entries(source)) {
    const fits = KEYWORD_TYPES.get(keyword);
    if (!fits || fits(value)) continue;
    schema[keyword] = isString(value) ? tryJson(value) : undefined;
    if (fits(schema[keyword])) continue;
    delete schema[keyword];
    // `required: false` on a property asks for nothing, so nothing is lost with it.
    if (value !== false && value !== null) skip(`${keyword} with a value of the wrong type`);
  }
  return schema;
}

/** The keywords of a schema that hold no other schema, as JSON Schema 2020-12. */
export function plainKeywords(source: JsonObject, skip: SkipRule): Schema {
  const schema: Schema = {};
  const written = [source.type]
    .flat()
    .filter((type) => type !== undefined)
    .map(String);
  const types = TYPES.filter((type) => written.includes(type));
  if (types.length !== new Set(written).size) skip(`the type ${written.join(", ")}`);
  else if (types.length > 0) schema.type = types.length === 1 ? types[0] : types;

  for (const keyword of NUMBERS) if (typeof source[keyword] === "number") schema[keyword] = source[keyword];
  // OpenAPI 3.0 marks a bound as exclusive with a flag beside it.
  if (source.exclusiveMinimum === true) Object.assign(schema, { exclusiveMinimum: schema.minimum, minimum: undefined });
  if (source.exclusiveMaximum === true) Object.assign(schema, { exclusiveMaximum: schema.maximum, maximum: undefined });

  if (isList(source.enum)) {
    if (source.enum.length > 0 && source.enum.every((value) => typeFits(value, types))) schema.enum = source.enum;
    else skip("an enum that contradicts its type");
  }
  if ("const" in source) schema.const = source.const;
  if (isString(source.pattern)) {
    if (isUsablePattern(source.pattern)) schema.pattern = source.pattern;
    else skip(`the pattern ${source.pattern}`);
  }
  if (isString(source.format)) {
    if (CHECKED_FORMATS.has(source.format)) schema.format = source.format;
    else skip(STORAGE_FORMATS.test(source.format) ? undefined : `the format ${source.format}`);
  }
  for (const keyword of ["$dynamicRef", "$recursiveRef", "dependencies"]) if (keyword in source) skip(keyword);
  return schema;
}
