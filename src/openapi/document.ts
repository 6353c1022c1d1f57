import { ConfigError } from "../errors/config-error.ts";
import { isList, isObject, isString, type JsonObject, pointerSegments } from "../util/json.ts";
import { log } from "../util/log.ts";
import { parseSource, unreadable } from "./source.ts";

const MAX_HOPS = 32;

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

  /** What a local `$ref` points at. */
  target(ref: string): unknown {
    if (!ref.startsWith("#/")) return undefined;
    let node: unknown = this.root;
    for (const key of pointerSegments(ref)) {
      node = isList(node) ? node[Number(key)] : isObject(node) && Object.hasOwn(node, key) ? node[key] : undefined;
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
