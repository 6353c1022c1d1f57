import { type FieldError, unsupportedType } from "../errors/error.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { isList, isObject, type JsonObject } from "../util/json.ts";
import { isCompressed, isJsonType, type JsonBody, mediaTypeOf } from "../util/media.ts";
import type { Document } from "./document.ts";
import { compileParameter, type ParameterCheck, type ParameterSource } from "./parameters.ts";
import { SchemaValidator } from "./schema-validator.ts";

interface Source extends Pick<Operation, "access" | "scopeSets"> {
  place: string;
  item: JsonObject;
  node: JsonObject;
}

interface Compiled {
  parameters: ParameterCheck[];
  bodyRequired: boolean;
  /** By media type or range. There is a check only for JSON with a schema. */
  bodies: Map<string, SchemaValidator | undefined>;
}

/** An operation that has dropped out is compiled again when it is next used. */
const compiled = new BoundedMap<Operation, Compiled>(500);

/** One operation's checks. Whatever cannot be checked faithfully passes. */
export class Operation {
  access?: "public" | "optional";
  /** Any one set is enough. */
  scopeSets: string[][];
  readonly takesBody: boolean;
  readonly #document: Document;
  readonly #source: Source;
  #shared = false;

  constructor(document: Document, source: Source) {
    this.#document = document;
    this.#source = source;
    this.access = source.access;
    this.scopeSets = source.scopeSets;
    this.takesBody = source.node.requestBody !== undefined;
  }

  /** No request tells the two apart, so this one checks nothing, and asks of a caller what both would. */
  shareWith(twin: Operation): void {
    this.#shared = true;
    if (twin.access !== this.access) this.access = undefined;
    const [own, other] = [this.scopeSets, twin.scopeSets].map((sets) => (sets.length > 0 ? sets : [[]]));
    this.scopeSets = (own ?? [])
      .flatMap((set) => (other ?? []).map((more) => [...new Set([...set, ...more])]))
      .slice(0, 16);
    this.#document.unchecked(this.#source.place, `everything, since ${twin.#source.place} has the same path`);
  }

  #compile(): Compiled {
    const document = this.#document;
    const { place, item, node } = this.#source;
    const result: Compiled = { parameters: [], bodyRequired: false, bodies: new Map() };
    if (this.#shared) return result;

    // An operation's own parameter replaces the path's of the same name.
    const parameters = new Map<string, JsonObject>();
    for (const entry of [item.parameters, node.parameters].filter(isList).flat()) {
      const parameter = document.resolve(entry);
      if (parameter) parameters.set(`${parameter.in} ${parameter.name}`, parameter);
      else document.unchecked(place, "a parameter whose $ref cannot be followed");
    }
    result.parameters = [...parameters.values()].flatMap(
      (parameter) => compileParameter(document, parameter, place) ?? [],
    );

    const body = document.resolve(node.requestBody);
    if (this.takesBody && !body) document.unchecked(place, "a request body whose $ref cannot be followed");
    result.bodyRequired = body?.required === true;
    for (const [name, media] of Object.entries(isObject(body?.content) ? body.content : {})) {
      const type = mediaTypeOf(name);
      const schema = isObject(media) ? media.schema : undefined;
      const checked = schema !== undefined && (isJsonType(type) || type === "application/*+json");
      if (schema !== undefined && !checked) document.unchecked(place, `a body of type ${type}`);
      // The same type twice, with different parameters, may mean different schemas.
      result.bodies.set(
        type,
        checked && !result.bodies.has(type) ? new SchemaValidator(document, schema, `${place}.requestBody`) : undefined,
      );
    }
    return result;
  }

  #checks(): Compiled {
    return compiled.getOrCreate(this, () => this.#compile());
  }

  validateParameters(source: ParameterSource): FieldError[] {
    return this.#checks().parameters.flatMap((check) => check(source));
  }

  validateBody(headers: ReadonlyMap<string, string>, empty: boolean, json: () => JsonBody): FieldError[] {
    const { bodies, bodyRequired } = this.#checks();
    if (bodies.size === 0 || (empty && !bodyRequired)) return [];
    const type = mediaTypeOf(headers.get("content-type"));
    const isJson = isJsonType(type);
    const ranges = [
      type,
      `${type.split("/", 1)[0]}/*`,
      "*/*",
      ...(isJson ? ["application/*+json", "application/json"] : []),
    ];
    const declared = ranges.find((range) => bodies.has(range));
    if (declared === undefined) throw unsupportedType([...bodies.keys()]);
    if (!isJson || !/json$/.test(declared)) return [];
    if (!isCompressed(headers)) {
      const body = json();
      return bodies.get(declared)?.validate(body.value, "body", body) ?? [];
    }
    this.#document.unchecked(this.#source.place, "a compressed body");
    return [];
  }
}
