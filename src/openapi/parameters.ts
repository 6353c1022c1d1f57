import type { Schema } from "@cfworker/json-schema";
import { parse as parseCookies } from "hono/utils/cookie";
import type { FieldError, FieldLocation } from "../errors/error.ts";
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

interface Parameter {
  name: string;
  location: Exclude<FieldLocation, "body">;
  style: string;
  explode: boolean;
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
  return new Map(
    items.flatMap((item, index): [string, string][] => (index % 2 === 0 ? [[item, items[index + 1] ?? ""]] : [])),
  );
}

/** The members of `name[member]=value`. Origins take the first or the last of a repeated one, so both are given.
 * `nested` names those that go deeper than the style defines.
 */
function deepMembers(name: string, query: URLSearchParams): { members: Map<string, string>[]; nested: Set<string> } {
  const [firsts, lasts, nested] = [new Map<string, string>(), new Map<string, string>(), new Set<string>()];
  for (const [key, value] of query) {
    if (!key.startsWith(`${name}[`)) continue;
    const [, member = "", deeper] = key.slice(name.length).match(/^\[([^[\]]*)\]?(.*)/s) ?? [];
    if (deeper || member === "") nested.add(member);
    else {
      if (!firsts.has(member)) firsts.set(member, value);
      lasts.set(member, value);
    }
  }
  return { members: firsts.size > 0 || nested.size > 0 ? [firsts, lasts] : [], nested };
}

function checkOf(parameter: Parameter, check: SchemaValidator, required: boolean, allowEmpty: boolean): ParameterCheck {
  const { name, location, style, explode } = parameter;
  const shapes = alternativesOf(check.schema);
  const types = shapes.flatMap(({ type }) => type ?? []);
  const takesList = types.includes("array") || shapes.some(({ items }) => items);
  const takesObject = types.includes("object") || shapes.some(({ properties }) => properties);
  const takesScalar = (!takesList && !takesObject) || types.some((type) => !["array", "object", "null"].includes(type));
  const itemSchemas = shapes.flatMap(({ items, prefixItems }) => [items, prefixItems].flat());
  const memberSchemas = (member: string): unknown[] =>
    shapes.map((shape) => shape.properties?.[member] ?? shape.additionalProperties);
  const memberNames = shapes.flatMap(({ properties = {} }) => Object.keys(properties));

  /** The meaning that fits, or failing that one of the right type, whose fault is the one worth telling. */
  const coerce = (text: string, parts: unknown[]): unknown => {
    const trials = meaningsOf(text).flatMap((value) =>
      parts.filter(isObject).map((part) => ({ value, faults: check.validate(value, location, { part }) })),
    );
    const best =
      trials.find(({ faults }) => faults.length === 0) ??
      trials.find(({ faults }) => faults.every(({ code }) => code !== "type"));
    return best ? best.value : text;
  };
  const faultsOf = (spelling: Spelling): FieldError[] => {
    if (isString(spelling)) return check.validate(coerce(spelling, [check.schema]), location);
    if (Array.isArray(spelling))
      return check.validate(
        spelling.map((item) => coerce(item, itemSchemas)),
        location,
        { values: spelling.length },
      );
    // A member that is a list has no spelling of its own, so one value stands for a list of one.
    const members = [...spelling].map(([member, text]) => [member, coerce(text, memberSchemas(member))]);
    return check
      .validate(Object.fromEntries(members), location)
      .filter(({ code, message }) => code !== "type" || !/^Expected.*"(array|object)"/.test(message));
  };

  const named = (faults: FieldError[]): FieldError[] =>
    faults.map((fault) => ({ ...fault, path: fault.path === "" ? name : `${name}.${fault.path}` }));

  return (source) => {
    const { query } = source;
    const given = textsOf(parameter, source).map((text) => (style === "label" ? text.replace(/^\./, "") : text));
    const texts = allowEmpty ? given.filter(Boolean) : given;
    if (given.length > 0 && texts.length === 0) return [];
    const spellings: Spelling[] = [];
    if (location === "query" && (takesObject || takesList)) {
      const { members, nested } = deepMembers(name, query);
      if (members.length > 0 && texts.length === 0) {
        if (takesList) return [];
        // A nested member cannot be checked, but must not excuse the others.
        const faults = members.map(faultsOf).find((found) => found.length > 0) ?? [];
        return named(faults.filter(({ path }) => nested.size === 0 || (path !== "" && !nested.has(path))));
      }
      if (takesObject && style === "form" && explode) {
        const spread = new Map(
          memberNames.filter((member) => query.has(member)).map((member) => [member, query.get(member) ?? ""]),
        );
        // Any other key of the query could be one of its members.
        if (spread.size === 0 && (query.size > 0 || !required) && !(takesScalar && texts.length > 0)) return [];
        if (spread.size > 0) spellings.push(spread);
      }
      // An object with no members has no spelling, so its absence may stand for one.
      if (takesObject && spellings.length + texts.length === 0 && faultsOf(new Map()).length === 0) return [];
    }
    if (texts.length > 0) {
      const lists = listsIn(texts, parameter);
      if (takesList) spellings.push(...lists);
      if (takesObject) spellings.push(...lists.map((list) => membersIn(list, explode)));
      // Origins differ on which of a repeated scalar they take, so a bad one anywhere decides.
      if (takesScalar) spellings.unshift(texts.find((text) => faultsOf(text).length > 0) ?? texts[0] ?? "");
    }
    if (spellings.length === 0)
      return required ? [{ path: name, message: "Required", code: "required", in: location }] : [];
    const verdicts = spellings.map(faultsOf);
    const faults = verdicts.some((verdict) => verdict.length === 0) ? [] : (verdicts[0] ?? []);
    return named(faults);
  };
}

export function compileParameter(document: Document, source: JsonObject, place: string): ParameterCheck | undefined {
  const { name, in: location, schema } = source;
  if (location === "querystring") {
    document.unchecked(place, "a parameter that is the whole query");
    return undefined;
  }
  if (
    !isString(name) ||
    !(location === "query" || location === "path" || location === "header" || location === "cookie")
  ) {
    document.unchecked(place, "a parameter without a name or a known location");
    return undefined;
  }
  // OpenAPI says to ignore these three as parameters.
  if (location === "header" && /^(accept|content-type|authorization)$/i.test(name)) return undefined;
  const style = isString(source.style)
    ? source.style
    : location === "query" || location === "cookie"
      ? "form"
      : "simple";
  const explode = typeof source.explode === "boolean" ? source.explode : style === "form";
  const at = `${place} parameter ${name}`;
  const readable = schema !== undefined && style !== "matrix";
  if (!readable && (source.content || style === "matrix"))
    document.unchecked(at, source.content ? "its content" : "the matrix style");
  if (location === "cookie" && document.resolve(schema)?.type === "object") {
    document.unchecked(at, "an object in a cookie");
    return undefined;
  }
  // A path parameter that is absent is a slip in the document, not in the request.
  const required = String(source.required) === "true" && location !== "path";
  const validator = new SchemaValidator(document, readable ? schema : {}, at);
  const items = alternativesOf(validator.schema).flatMap(({ items }) => (isObject(items) ? alternativesOf(items) : []));
  // No style spells these, so each origin has a way of its own.
  if (
    items.some(({ type, properties }) => properties || [type].flat().some((one) => one === "object" || one === "array"))
  ) {
    document.unchecked(at, "a list of objects or of lists");
    return undefined;
  }
  return checkOf({ name, location, style, explode }, validator, required, source.allowEmptyValue === true);
}
