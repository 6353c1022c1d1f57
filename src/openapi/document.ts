import { ConfigError } from "../errors/config-error.ts";
import { asObject, isList, isObject, isString, type JsonObject, pointerSegments } from "../util/json.ts";
import { log } from "../util/log.ts";
import { parseSource, unreadable } from "./source.ts";

const MAX_HOPS = 32;
const METHODS = ["get", "put", "post", "delete", "options", "head", "patch", "trace", "query"];

/** A member of `paths`, as it is written. Whether a flaw in it is a mistake is for its reader to say. */
export interface PathItem {
  path: string;
  /** What it is or refers to. Unset where that is no object of this document. */
  target: JsonObject | undefined;
  /** The target, with whatever stands beside the `$ref`. */
  item: JsonObject;
  operations: { method: string; node: unknown }[];
}

export class Document {
  readonly root: JsonObject;
  /** 3.0 has its own variant of JSON Schema. */
  readonly legacy: boolean;
  readonly #noted = new Set<string>();

  static async read(source: string | object): Promise<Document> {
    const root = await parseSource(source);
    if (!isObject(root)) throw unreadable("is not an OpenAPI document; pass its content, not its file name");
    if ("swagger" in root) throw unreadable("is Swagger 2.0; convert it to OpenAPI 3");
    if (!/^3(\.[0-2](\.|$)|$)/.test(String(root.openapi)))
      throw new ConfigError("openapi.openapi", 'must be a version from "3.0.0" to "3.2.x"');
    return new Document(root);
  }

  private constructor(root: JsonObject) {
    this.root = root;
    this.legacy = !/^3\.[12]/.test(String(root.openapi));
  }

  /** Every path with its operations, which come in OpenAPI's order of methods after `firstMethod`. */
  pathItems(firstMethod = "get"): PathItem[] {
    const methods = [...new Set([firstMethod, ...METHODS])];
    return Object.entries(asObject(this.root.paths)).map(([path, source]) => {
      const target = this.resolve(source);
      const item = { ...target, ...asObject(source) };
      const usual = methods.map((method) => ({ method, node: item[method] })).filter(({ node }) => node !== undefined);
      const more = Object.entries(asObject(item.additionalOperations)).map(([method, node]) => ({ method, node }));
      return { path, target, item, operations: [...usual, ...more] };
    });
  }

  /** What a local `$ref` points at. */
  target(ref: string): unknown {
    if (!ref.startsWith("#/")) return undefined;
    let node: unknown = this.root;
    for (const key of pointerSegments(ref)) {
      if (isList(node)) node = node[Number(key)];
      else node = isObject(node) && Object.hasOwn(node, key) ? node[key] : undefined;
    }
    return node;
  }

  /** An object with any `$ref` followed, or `undefined` where that leads out of the document or to nothing. */
  resolve(node: unknown): JsonObject | undefined {
    let current = node;
    for (let hops = 0; hops < MAX_HOPS && isObject(current); hops++) {
      if (!isString(current.$ref)) return current;
      current = this.target(current.$ref);
    }
    return undefined;
  }

  /** Logs, once, something that is left to the origin. */
  unchecked(place: string, construct: string): void {
    if (this.#noted.has(`${place} ${construct}`)) return;
    this.#noted.add(`${place} ${construct}`);
    log("warn", "openapi_unchecked", { place, construct });
  }
}
