import { type FieldError, unsupportedType } from "../errors/error.ts";
import type { Params } from "../paths/pattern.ts";
import { parseTemplate } from "../paths/pattern.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { isJsonType, type JsonBody, mediaTypeOf } from "../util/http/media.ts";
import { isList, isObject, type JsonObject } from "../util/json.ts";
import type { Document } from "./document.ts";
import { compileParameter, type ParameterCheck, type ParameterSource } from "./parameters.ts";
import { SchemaValidator } from "./schema-validator.ts";

interface Source extends Pick<Operation, "access" | "scopeSets"> {
  place: string;
  /** As the document has it, with any query. */
  path: string;
  item: JsonObject;
  node: JsonObject;
}

interface Compiled {
  parameters: ParameterCheck[];
  bodyRequired: boolean;
  /** By media type or range. There is a check only for JSON with a schema. */
  bodies: Map<string, SchemaValidator | undefined>;
}

interface RequestHead {
  headers: ReadonlyMap<string, string>;
  search: string;
}

/** Nothing if the request is valid for any of the operations, or else what the first one makes of it. */
function firstUnlessValid(
  [first, ...others]: Operation[],
  check: (operation: Operation) => FieldError[],
): FieldError[] {
  const isValidFor = (operation: Operation): boolean => {
    try {
      return check(operation).length === 0;
    } catch {
      return false;
    }
  };
  return !first || others.some(isValidFor) ? [] : check(first);
}

/** An operation that has dropped out is compiled again when it is next used. */
const compiled = new BoundedMap<Operation, Compiled>(500);

/** One operation's checks. A rule that cannot be checked faithfully is left out. */
export class Operation {
  access?: "public" | "optional";
  /** Any one set is enough. */
  scopeSets: string[][];
  takesBody: boolean;
  readonly #document: Document;
  readonly #source: Source;
  /** The operations that have the same method and path, this one first. */
  readonly #twins: Operation[] = [this];

  constructor(document: Document, source: Source) {
    this.#document = document;
    this.#source = source;
    this.access = source.access;
    this.scopeSets = source.scopeSets;
    this.takesBody = source.node.requestBody !== undefined;
  }

  /** The router cannot tell the two apart, so a request must be valid for either, and its caller fit for both. */
  shareWith(twin: Operation): void {
    if (this.#twins.includes(twin)) return;
    this.#twins.push(twin);
    this.takesBody ||= twin.takesBody;
    if (twin.access !== this.access) this.access = undefined;
    const [own, other] = [this.scopeSets, twin.scopeSets].map((sets) => (sets.length > 0 ? sets : [[]]));
    this.scopeSets = (own ?? [])
      .flatMap((set) => (other ?? []).map((more) => [...new Set([...set, ...more])]))
      .slice(0, 16);
  }

  #compile(): Compiled {
    const document = this.#document;
    const { place, item, node } = this.#source;
    const result: Compiled = { parameters: [], bodyRequired: false, bodies: new Map() };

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
    if (node.requestBody !== undefined && !body)
      document.unchecked(place, "a request body whose $ref cannot be followed");
    result.bodyRequired = String(body?.required) === "true";
    for (const [name, media] of Object.entries(isObject(body?.content) ? body.content : {})) {
      const type = mediaTypeOf(name);
      const schema = document.resolve(media)?.schema;
      const checked = schema !== undefined && (isJsonType(type) || type === "application/*+json");
      if (schema !== undefined && !checked) document.unchecked(place, `a body of type ${type}`);
      // The same type twice, with different parameters, may mean different schemas.
      if (checked && result.bodies.has(type))
        document.unchecked(place, `a body of type ${type}, which is listed twice`);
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

  /** The twins that a request could be for: of those whose path has a query, such as `?beta=true`, only if it has too. */
  #candidates(query: URLSearchParams): Operation[] {
    if (this.#twins.length === 1) return this.#twins;
    const fitting = this.#twins.filter((twin) =>
      [...new URLSearchParams(twin.#source.path.match(/\?([^#]*)/)?.[1])].every(
        ([name, value]) => query.has(name) && (value === "" || value.startsWith("{") || query.has(name, value)),
      ),
    );
    return fitting.length > 0 ? fitting : this.#twins;
  }

  /** The same path values under a twin's own names for them. */
  #paramsFor(twin: Operation, params: Params): Params {
    const [ours = [], theirs = []] = [this, twin].map((operation) =>
      parseTemplate(operation.#source.path).parts.flatMap(({ names }) => names),
    );
    return new Map([...params].map(([name, value]) => [theirs[ours.indexOf(name)] ?? name, value]));
  }

  validateParameters(source: ParameterSource): FieldError[] {
    return firstUnlessValid(this.#candidates(source.query), (twin) => {
      const own = twin === this ? source : { ...source, params: this.#paramsFor(twin, source.params) };
      return twin.#checks().parameters.flatMap((check) => check(own));
    });
  }

  validateBody({ headers, search }: RequestHead, empty: boolean, json: () => JsonBody): FieldError[] {
    return firstUnlessValid(this.#candidates(new URLSearchParams(search)), (twin) =>
      twin.#validateBody(headers, empty, json),
    );
  }

  #validateBody(headers: RequestHead["headers"], empty: boolean, json: () => JsonBody): FieldError[] {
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
    const body = json();
    return bodies.get(declared)?.validate(body.value, "body", body) ?? [];
  }
}
