import { type FieldError, unsupportedType } from "../errors/error.ts";
import { type Params, parseTemplate } from "../paths/pattern.ts";
import type { IncomingRequest } from "../util/http/incoming.ts";
import { isJsonType, type JsonBody, mediaTypeOf } from "../util/http/media.ts";
import { asObject, isList, type JsonObject } from "../util/json.ts";
import { BoundedMap, getOrCreate } from "../util/maps.ts";
import type { Document } from "./document.ts";
import { compileParameter, type ParameterCheck, type ParameterSource } from "./parameters.ts";
import { SchemaValidator } from "./schema-validator.ts";

interface Definition extends Pick<Operation, "access" | "scopeSets"> {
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

function compileParameters(document: Document, { place, item, node }: Definition): ParameterCheck[] {
  // An operation's own parameter replaces the path's of the same name.
  const parameters = new Map<string, JsonObject>();
  for (const entry of [item.parameters, node.parameters].filter(isList).flat()) {
    const parameter = document.resolve(entry);
    if (parameter) parameters.set(`${parameter.in} ${parameter.name}`, parameter);
    else document.unchecked(place, "a parameter whose $ref cannot be followed");
  }
  return [...parameters.values()].flatMap((parameter) => compileParameter(document, parameter, place) ?? []);
}

function compile(document: Document, definition: Definition): Compiled {
  const { place, node } = definition;
  const parameters = compileParameters(document, definition);
  const body = document.resolve(node.requestBody);
  if (node.requestBody !== undefined && !body)
    document.unchecked(place, "a request body whose $ref cannot be followed");
  const bodies: Compiled["bodies"] = new Map();
  for (const [name, media] of Object.entries(asObject(body?.content))) {
    const type = mediaTypeOf(name);
    const schema = document.resolve(media)?.schema;
    // The same type twice, with different parameters, may mean different schemas.
    const isRepeated = bodies.has(type);
    bodies.set(type, undefined);
    if (schema === undefined) continue;
    if (!isJsonType(type) && type !== "application/*+json") document.unchecked(place, `a body of type ${type}`);
    else if (isRepeated) document.unchecked(place, `a body of type ${type}, which is listed twice`);
    else bodies.set(type, new SchemaValidator(document, schema, `${place}.requestBody`));
  }
  return { parameters, bodyRequired: String(body?.required) === "true", bodies };
}

function parameterNames(path: string): string[] {
  return parseTemplate(path).parts.flatMap(({ names }) => names);
}

const MAX_SCOPE_SETS = 16;
/** An operation that has dropped out is compiled again when it is next used. */
const compiled = new BoundedMap<Operation, Compiled>(500);

/** One operation's checks. A rule that cannot be checked faithfully is left out. */
export class Operation {
  access?: "public" | "optional";
  /** Any one set is enough. */
  scopeSets: string[][];
  takesBody: boolean;
  readonly #document: Document;
  readonly #definition: Definition;
  /** The operations that have the same method and path, this one first. */
  readonly #twins: Operation[] = [this];

  constructor(document: Document, definition: Definition) {
    this.#document = document;
    this.#definition = definition;
    this.access = definition.access;
    this.scopeSets = definition.scopeSets;
    this.takesBody = definition.node.requestBody !== undefined;
  }

  /** The router cannot tell the two apart, so a request must be valid for either, and its caller fit for both. */
  shareWith(twin: Operation): void {
    if (this.#twins.includes(twin)) return;
    this.#twins.push(twin);
    this.takesBody ||= twin.takesBody;
    if (twin.access !== this.access) this.access = undefined;
    const ours = this.scopeSets.length > 0 ? this.scopeSets : [[]];
    const theirs = twin.scopeSets.length > 0 ? twin.scopeSets : [[]];
    const unions = ours.flatMap((set) => theirs.map((more) => [...new Set([...set, ...more])]));
    this.scopeSets = unions.slice(0, MAX_SCOPE_SETS);
  }

  #checks(): Compiled {
    return getOrCreate(compiled, this, () => compile(this.#document, this.#definition));
  }

  /** The twins that a request could be for: of those whose path has a query, such as `?beta=true`, only if it has too. */
  #candidates(query: URLSearchParams): Operation[] {
    if (this.#twins.length === 1) return this.#twins;
    const fitting = this.#twins.filter((twin) =>
      [...new URLSearchParams(twin.#definition.path.match(/\?([^#]*)/)?.[1])].every(
        ([name, value]) => query.has(name) && (value === "" || value.startsWith("{") || query.has(name, value)),
      ),
    );
    return fitting.length > 0 ? fitting : this.#twins;
  }

  /** The same path values under a twin's own names for them. */
  #paramsFor(twin: Operation, params: Params): Params {
    const ours = parameterNames(this.#definition.path);
    const theirs = parameterNames(twin.#definition.path);
    return new Map([...params].map(([name, value]) => [theirs[ours.indexOf(name)] ?? name, value]));
  }

  validateParameters(source: ParameterSource): FieldError[] {
    return firstUnlessValid(this.#candidates(source.query), (twin) => {
      const own = twin === this ? source : { ...source, params: this.#paramsFor(twin, source.params) };
      return twin.#checks().parameters.flatMap((check) => check(own));
    });
  }

  validateBody({ headers, search }: IncomingRequest, empty: boolean, json: () => JsonBody): FieldError[] {
    return firstUnlessValid(this.#candidates(new URLSearchParams(search)), (twin) =>
      twin.#validateBody(headers, empty, json),
    );
  }

  #validateBody(headers: IncomingRequest["headers"], empty: boolean, json: () => JsonBody): FieldError[] {
    const { bodies, bodyRequired } = this.#checks();
    if (bodies.size === 0 || (empty && !bodyRequired)) return [];
    const type = mediaTypeOf(headers.get("content-type"));
    const isJson = isJsonType(type);
    const ranges = [type, `${type.split("/", 1)[0]}/*`, "*/*"];
    if (isJson) ranges.push("application/*+json", "application/json");
    const declared = ranges.find((range) => bodies.has(range));
    if (declared === undefined) throw unsupportedType([...bodies.keys()]);
    if (!isJson || !/json$/.test(declared)) return [];
    const body = json();
    return bodies.get(declared)?.validate(body.value, "body", body) ?? [];
  }
}
