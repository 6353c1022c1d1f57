import type { Schema } from "@cfworker/json-schema";
import { parse as parseCookies } from "hono/utils/cookie";
import type { FieldError } from "../errors/error.ts";
import type { Params } from "../paths/pattern.ts";
import { isObject, isString, type JsonObject } from "../util/json.ts";
import type { Document } from "./document.ts";
import { SchemaValidator } from "./schema-validator.ts";

export interface ParameterSource {
  headers: ReadonlyMap<string, string>;
  query: URLSearchParams;
  params: Params;
}

export type ParameterCheck = (source: ParameterSource) => FieldError[];

const LOCATIONS = ["query", "path", "header", "cookie"] as const;

interface Parameter {
  name: string;
  location: (typeof LOCATIONS)[number];
  style: string;
  explode: boolean;
  required: boolean;
  allowEmpty: boolean;
}

/** A value still in text: one string, a list of them, or an object's members. */
type Spelling = string | string[] | Map<string, string>;

const DELIMITERS: Record<string, string> = { spaceDelimited: " ", pipeDelimited: "|" };

/** The schema and all those that describe the same value. */
function alternativesOf(schema: Schema): Schema[] {
  const found = new Set([schema]);
  for (const { allOf = [], anyOf = [], oneOf = [], else: otherwise } of found) {
    for (const other of [...allOf, ...anyOf, ...oneOf, otherwise]) if (other) found.add(other);
  }
  return [...found];
}

function typesOf(schemas: Schema[]): string[] {
  return schemas.flatMap(({ type }) => type ?? []);
}

/** What a piece of text could mean. Origins differ, so a parameter passes if any one of these does. */
function meaningsOf(text: string): unknown[] {
  const meanings: unknown[] = [text];
  if (/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) meanings.push(Number(text));
  if (/^(true|false|0|1)$/i.test(text)) meanings.push(/^[t1]/i.test(text));
  if (text === "" || text === "null") meanings.push(null);
  return meanings;
}

function textsOf({ name, location }: Parameter, { headers, query, params }: ParameterSource): string[] {
  if (location === "query") return query.has(name) ? query.getAll(name) : query.getAll(`${name}[]`);
  if (location === "path") return [params.get(name)].filter(isString);
  if (location === "header") return [headers.get(name.toLowerCase())].filter(isString);
  return [parseCookies(headers.get("cookie") ?? "", name)[name]].filter(isString);
}

function listsIn(texts: string[], { style, explode, location }: Parameter): string[][] {
  const delimiter = style === "label" && explode ? "." : (DELIMITERS[style] ?? ",");
  const split = texts.flatMap((text) => (text === "" ? [] : text.split(delimiter)));
  if (location === "header") return [split.map((item) => item.trim())];
  // An escaped delimiter cannot be told from a real one once it is decoded, so the unsplit reading counts too.
  return location === "query" && explode ? [texts, split] : [split, texts];
}

function membersIn(items: string[], explode: boolean): Map<string, string> {
  if (explode) return new Map(items.map((item) => [item.split("=", 1).join(""), item.slice(item.indexOf("=") + 1)]));
  const members = new Map<string, string>();
  for (let index = 0; index < items.length; index += 2) members.set(items[index] ?? "", items[index + 1] ?? "");
  return members;
}

function spreadMembers(names: string[], query: URLSearchParams): Map<string, string> {
  return new Map(names.filter((name) => query.has(name)).map((name) => [name, query.get(name) ?? ""]));
}

/** The members of `name[member]=value`. Origins take the first or the last of a repeated one, so both are given. */
interface DeepMembers {
  firsts: Map<string, string>;
  lasts: Map<string, string>;
  /** Those that go deeper than the style defines. */
  nested: Set<string>;
}

function deepMembers(name: string, query: URLSearchParams): DeepMembers | undefined {
  const deep: DeepMembers = { firsts: new Map(), lasts: new Map(), nested: new Set() };
  for (const [key, value] of query) {
    if (!key.startsWith(`${name}[`)) continue;
    const [, member = "", deeper] = key.slice(name.length).match(/^\[([^[\]]*)\]?(.*)/s) ?? [];
    if (deeper || member === "") {
      deep.nested.add(member);
      continue;
    }
    if (!deep.firsts.has(member)) deep.firsts.set(member, value);
    deep.lasts.set(member, value);
  }
  return deep.firsts.size > 0 || deep.nested.size > 0 ? deep : undefined;
}

/** Checks a spelling against the schema, with each text in it read as the type that its place wants. */
function spellingCheck(validator: SchemaValidator, { location }: Parameter): (spelling: Spelling) => FieldError[] {
  const shapes = alternativesOf(validator.schema);
  const itemSchemas = shapes.flatMap(({ items, prefixItems }) => [items, prefixItems].flat());
  const memberSchemas = (member: string): unknown[] =>
    shapes.map((shape) => shape.properties?.[member] ?? shape.additionalProperties);

  /** The meaning that fits, or failing that one of the right type, whose fault is the one worth telling. */
  const coerce = (text: string, parts: unknown[]): unknown => {
    const trials = meaningsOf(text).flatMap((value) =>
      parts.filter(isObject).map((part) => ({ value, faults: validator.validate(value, location, { part }) })),
    );
    const best =
      trials.find(({ faults }) => faults.length === 0) ??
      trials.find(({ faults }) => faults.every(({ code }) => code !== "type"));
    return best ? best.value : text;
  };
  return (spelling) => {
    if (isString(spelling)) return validator.validate(coerce(spelling, [validator.schema]), location);
    if (Array.isArray(spelling)) {
      const items = spelling.map((item) => coerce(item, itemSchemas));
      return validator.validate(items, location, { values: items.length });
    }
    const members = [...spelling].map(([member, text]) => [member, coerce(text, memberSchemas(member))]);
    const faults = validator.validate(Object.fromEntries(members), location);
    // A member that is a list has no spelling of its own, so one value stands for a list of one.
    return faults.filter(({ code, message }) => code !== "type" || !/^Expected.*"(array|object)"/.test(message));
  };
}

/** Finds the faults of one parameter, with paths that start inside its value. */
function valueCheck(parameter: Parameter, validator: SchemaValidator): ParameterCheck {
  const { name, location, style, explode, required, allowEmpty } = parameter;
  const shapes = alternativesOf(validator.schema);
  const types = typesOf(shapes);
  const takesList = types.includes("array") || shapes.some(({ items }) => items);
  const takesObject = types.includes("object") || shapes.some(({ properties }) => properties);
  const takesScalar = (!takesList && !takesObject) || types.some((type) => !["array", "object", "null"].includes(type));
  const mayBeDeep = location === "query" && (takesObject || takesList);
  /** Each member is a key of the query. */
  const isSpread = location === "query" && takesObject && style === "form" && explode;
  const memberNames = shapes.flatMap(({ properties = {} }) => Object.keys(properties));
  const faultsOf = spellingCheck(validator, parameter);

  const deepFaults = ({ firsts, lasts, nested }: DeepMembers): FieldError[] => {
    const faults = [firsts, lasts].map(faultsOf).find((found) => found.length > 0) ?? [];
    // A nested member cannot be checked, but must not excuse the others.
    return faults.filter(({ path }) => nested.size === 0 || (path !== "" && !nested.has(path)));
  };
  const spellingsIn = (texts: string[], spread: Map<string, string> | undefined): Spelling[] => {
    const spellings: Spelling[] = spread?.size ? [spread] : [];
    if (texts.length === 0) return spellings;
    const lists = listsIn(texts, parameter);
    if (takesList) spellings.push(...lists);
    if (takesObject) spellings.push(...lists.map((list) => membersIn(list, explode)));
    // Origins differ on which of a repeated scalar they take, so a bad one anywhere decides.
    if (takesScalar) spellings.unshift(texts.find((text) => faultsOf(text).length > 0) ?? texts[0] ?? "");
    return spellings;
  };
  const faultsOfAbsence = (): FieldError[] => {
    // An object with no members has no spelling, so its absence may stand for one.
    if (!required || (location === "query" && takesObject && faultsOf(new Map()).length === 0)) return [];
    return [{ path: "", message: "Required", code: "required", in: location }];
  };

  return (source) => {
    const { query } = source;
    const given = textsOf(parameter, source).map((text) => (style === "label" ? text.replace(/^\./, "") : text));
    const texts = allowEmpty ? given.filter(Boolean) : given;
    if (given.length > 0 && texts.length === 0) return [];
    const deep = mayBeDeep && texts.length === 0 ? deepMembers(name, query) : undefined;
    if (deep) return takesList ? [] : deepFaults(deep);
    const spread = isSpread ? spreadMembers(memberNames, query) : undefined;
    // Any other key of the query could be one of its members.
    if (spread?.size === 0 && (query.size > 0 || !required) && !(takesScalar && texts.length > 0)) return [];
    const verdicts = spellingsIn(texts, spread).map(faultsOf);
    if (verdicts.some((faults) => faults.length === 0)) return [];
    return verdicts[0] ?? faultsOfAbsence();
  };
}

export function compileParameter(document: Document, source: JsonObject, place: string): ParameterCheck | undefined {
  const { name, schema } = source;
  const skip = (at: string, construct: string): undefined => {
    document.unchecked(at, construct);
  };
  if (source.in === "querystring") return skip(place, "a parameter that is the whole query");
  const location = LOCATIONS.find((known) => known === source.in);
  if (!isString(name) || !location) return skip(place, "a parameter without a name or a known location");
  // OpenAPI says to ignore these three as parameters.
  if (location === "header" && /^(accept|content-type|authorization)$/i.test(name)) return undefined;
  const usualStyle = location === "query" || location === "cookie" ? "form" : "simple";
  const style = isString(source.style) ? source.style : usualStyle;
  const explode = typeof source.explode === "boolean" ? source.explode : style === "form";
  const at = `${place} parameter ${name}`;
  const readable = schema !== undefined && style !== "matrix";
  if (!readable && source.content) skip(at, "its content");
  else if (style === "matrix") skip(at, "the matrix style");
  if (location === "cookie" && document.resolve(schema)?.type === "object") return skip(at, "an object in a cookie");
  const validator = new SchemaValidator(document, readable ? schema : {}, at);
  const items = alternativesOf(validator.schema).flatMap(({ items }) => (isObject(items) ? alternativesOf(items) : []));
  // No style spells these, so each origin has a way of its own.
  if (items.some(({ properties }) => properties) || typesOf(items).some((type) => /^(object|array)$/.test(type)))
    return skip(at, "a list of objects or of lists");
  // A path parameter that is absent is a slip in the document, not in the request.
  const required = String(source.required) === "true" && location !== "path";
  const allowEmpty = source.allowEmptyValue === true;
  const check = valueCheck({ name, location, style, explode, required, allowEmpty }, validator);
  return (request) => check(request).map((fault) => ({ ...fault, path: fault.path ? `${name}.${fault.path}` : name }));
}
