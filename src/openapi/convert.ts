import type { Schema } from "@cfworker/json-schema";
import { asList, asObject, isList, isObject, isString, isTextList, type JsonObject } from "../util/json.ts";
import { getOrCreate } from "../util/maps.ts";
import type { Document } from "./document.ts";
import { isUsablePattern, plainKeywords, type SkipRule, withKeywordTypes } from "./keywords.ts";

const MAX_NODES = 20_000;
const MAX_NESTING = 32;
/** The validator compares every pair of items, so it is given no longer list to check for `uniqueItems`. */
export const MAX_UNIQUE_ITEMS = 1000;
/** Schemas that branch refer to this name, which lets a check count its steps. */
export const STEP = "step";

const CHILDREN = [
  "items",
  "additionalProperties",
  "unevaluatedProperties",
  "unevaluatedItems",
  "propertyNames",
  "contains",
];

/** What the schemas that describe one and the same value have in common. */
interface Scope {
  place: string;
  /** The schemas on the way here, to notice one that includes itself. */
  chain: unknown[];
  readOnly: Set<string>;
}

/**
 * Turns an OpenAPI schema into a graph of plain JSON Schema, with every `$ref` followed. Where a rule is left out the
 * result only ever accepts more, never less.
 */
export class Converter {
  readonly #document: Document;
  readonly #converted = new Map<unknown, Schema>();
  readonly #queue: (() => void)[] = [];
  readonly #parents = new Map<Schema, Schema[]>();
  readonly #loose = new Set<Schema>();

  constructor(document: Document) {
    this.#document = document;
  }

  convert(source: unknown, place: string): Schema {
    const root = this.#forValue(source, place);
    for (const job of this.#queue) job();
    for (const schema of this.#loose) {
      for (const parent of this.#parents.get(schema) ?? []) this.#loose.add(parent);
    }
    for (const schema of this.#loose) this.#dropNegations(schema);
    return root;
  }

  /** A branch that accepts too much would make "exactly one", "not" and "if" refuse what is valid. */
  #dropNegations(schema: Schema): void {
    const isLoose = (branch: Schema | boolean | undefined): boolean =>
      typeof branch === "object" && this.#loose.has(branch);
    if (schema.oneOf?.some(isLoose)) {
      schema.allOf = [...(schema.allOf ?? []), { $ref: STEP, anyOf: schema.oneOf }];
      delete schema.oneOf;
    }
    if (isLoose(schema.not)) delete schema.not;
    if (isLoose(schema.if)) delete schema.if;
    if (isLoose(schema.contains)) delete schema.maxContains;
    delete schema.unevaluatedProperties;
    delete schema.unevaluatedItems;
  }

  #link(parent: Schema, child: Schema): Schema {
    getOrCreate(this.#parents, child, () => []).push(parent);
    return child;
  }

  /** The schema of a value of its own. Filled in later, so that cycles and long chains need no recursion. */
  #forValue(source: unknown, place: string): Schema {
    const key = isObject(source) && Object.keys(source).length === 1 ? (source.$ref ?? source) : source;
    const known = this.#converted.get(key);
    if (known) return known;
    const schema: Schema = {};
    this.#converted.set(key, schema);
    this.#queue.push(() => this.#fill(schema, source, { place, chain: [], readOnly: this.#readOnlyNames(source) }));
    return schema;
  }

  /** The schemas that always apply together with this one. */
  #conjuncts(source: unknown): JsonObject[] {
    const found = new Set([source].filter(isObject));
    for (const { $ref, allOf } of found) {
      const more = [isString($ref) ? this.#document.target($ref) : undefined, ...asList(allOf)];
      for (const other of more.filter(isObject)) found.add(other);
    }
    return [...found];
  }

  #readOnlyNames(source: unknown): Set<string> {
    const properties = this.#conjuncts(source).flatMap((part) => Object.entries(asObject(part.properties)));
    const isReadOnly = (property: unknown): boolean => this.#conjuncts(property).some((part) => part.readOnly === true);
    return new Set(properties.filter(([, property]) => isReadOnly(property)).map(([name]) => name));
  }

  #fill(schema: Schema, written: unknown, scope: Scope): void {
    const skip: SkipRule = (construct) => {
      this.#loose.add(schema);
      if (construct) this.#document.unchecked(scope.place, construct);
    };
    // `false` itself would give a fault with no location.
    if (written === false) schema.not = {};
    if (!isObject(written)) return;
    const tooLarge = this.#parents.size > MAX_NODES || scope.chain.length > MAX_NESTING;
    if (tooLarge || scope.chain.includes(written)) {
      skip(tooLarge ? "a schema this large" : undefined);
      return;
    }

    const source = withKeywordTypes(written, skip);
    const branch = (inner: unknown, place = scope.place): Schema => {
      const child = this.#link(schema, {});
      const readOnly = new Set([...scope.readOnly, ...this.#readOnlyNames(inner)]);
      this.#fill(child, inner, { place, chain: [...scope.chain, written], readOnly });
      return child;
    };
    if (source.nullable === true) {
      // Not a wider `type`: documents also put `nullable` beside `enum`, `allOf` and `$ref`, and mean it.
      Object.assign(schema, { if: { type: "null" }, else: branch({ ...source, nullable: false }) });
      return;
    }
    if (isString(source.$ref)) {
      const target = this.#document.target(source.$ref);
      if (target === undefined) skip(`the $ref ${source.$ref}`);
      // In 3.0, whatever stands beside a `$ref` is ignored.
      if (this.#document.legacy || Object.keys(source).length === 1) {
        this.#fill(schema, target, { ...scope, place: source.$ref, chain: [...scope.chain, written] });
        return;
      }
      Object.assign(schema, { $ref: STEP, allOf: [branch(target, source.$ref)] });
    }
    Object.assign(schema, plainKeywords(source, skip));
    this.#fillBranches(schema, source, branch);
    this.#fillChildren(schema, source, scope, skip);
  }

  #fillBranches(schema: Schema, source: JsonObject, branch: (inner: unknown) => Schema): void {
    for (const keyword of ["allOf", "anyOf", "oneOf"] as const) {
      const list = source[keyword];
      if (!isList(list) || list.length === 0) continue;
      const branches = list.map((inner) => branch(inner));
      schema.$ref = STEP;
      schema[keyword] = [...(schema[keyword] ?? []), ...branches];
      // A discriminator picks the branch, so a value may well fit several.
      if (keyword === "oneOf" && source.discriminator) for (const loose of branches) this.#loose.add(loose);
    }
    for (const keyword of ["not", "if", "then", "else"]) {
      if (source[keyword] !== undefined) Object.assign(schema, { $ref: STEP, [keyword]: branch(source[keyword]) });
    }
    if (isObject(source.dependentSchemas)) {
      schema.dependentSchemas = Object.fromEntries(
        Object.entries(source.dependentSchemas).map(([name, inner]) => [name, branch(inner)]),
      );
    }
    if (source.uniqueItems === true) {
      schema.allOf = [...(schema.allOf ?? []), { if: { minItems: MAX_UNIQUE_ITEMS + 1 }, else: { uniqueItems: true } }];
    }
  }

  #fillChildren(schema: Schema, source: JsonObject, { place, readOnly }: Scope, skip: SkipRule): void {
    const child = (inner: unknown): Schema => this.#link(schema, this.#forValue(inner, place));
    const children = (map: JsonObject): Record<string, Schema> =>
      Object.fromEntries(Object.entries(map).map(([name, inner]) => [name, child(inner)]));

    for (const keyword of CHILDREN)
      if (isObject(source[keyword]) || typeof source[keyword] === "boolean") schema[keyword] = child(source[keyword]);
    for (const keyword of ["minContains", "maxContains"])
      if (typeof source[keyword] === "number") schema[keyword] = source[keyword];
    const tuple = [source.prefixItems, source.items].find(isList);
    if (tuple) schema.prefixItems = tuple.map(child);
    if (isList(source.items) && source.additionalItems !== undefined) schema.items = child(source.additionalItems);
    if (isObject(source.properties)) schema.properties = children(source.properties);
    if (isObject(source.patternProperties)) {
      if (Object.keys(source.patternProperties).every(isUsablePattern))
        schema.patternProperties = children(source.patternProperties);
      else {
        delete schema.additionalProperties;
        skip("patternProperties");
      }
    }
    if (isTextList(source.required)) {
      // A client cannot be asked for what only the server sets.
      schema.required = source.required.filter((name) => !readOnly.has(name));
      if (schema.required.length < source.required.length) skip();
    }
    if (isObject(source.dependentRequired)) {
      const lists = Object.entries(source.dependentRequired).flatMap(([name, list]) =>
        isTextList(list) ? [[name, list]] : [],
      );
      schema.dependentRequired = Object.fromEntries(lists);
    }
  }
}
