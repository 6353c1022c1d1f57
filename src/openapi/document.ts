import { ConfigError } from "../errors/config-error.ts";
import { isList, isObject, isString, type JsonObject, pointerSegments } from "../util/json.ts";
import { log } from "../util/log.ts";
import { decodeText, messageOf } from "../util/text.ts";

const MAX_HOPS = 32;
// Parsing YAML takes over twenty times its size in memory, and JSON four times.
const MAX_YAML = 4 * 1024 * 1024;
const PROSE = /^(description|summary|title|examples?|info|externalDocs|tags|responses|x-(?!gateway$).*)$/;

function unreadable(fix: string): ConfigError {
  return new ConfigError("openapi", fix);
}

async function parseText(text: string): Promise<unknown> {
  if (/^\s*\{\s*"/.test(text)) {
    try {
      return JSON.parse(text);
    } catch (error) {
      // JSON is YAML too, and for a text that it can afford the YAML parser is better at saying where a fault is.
      if (text.length > MAX_YAML) throw unreadable(`is not valid JSON: ${messageOf(error)}`);
    }
  }
  if (text.length > MAX_YAML) throw unreadable("is over 4 MB of YAML, which a Worker cannot parse; convert it to JSON");
  const { parse, YAMLError } = await import("./yaml.ts");
  try {
    return parse(text, { merge: true, uniqueKeys: false, maxAliasCount: 10_000, logLevel: "error" });
  } catch (error) {
    throw unreadable(
      `is neither JSON nor YAML: ${error instanceof YAMLError ? error.message.split(/:?\n/, 1)[0] : messageOf(error)}`,
    );
  }
}

/** Where a character was lost to a wrong encoding, unless that is only in prose. */
function damagedPlace(node: unknown, place: string, seen: Set<unknown>): string | undefined {
  if (isString(node)) return node.includes("\ufffd") ? place : undefined;
  if ((!isObject(node) && !isList(node)) || seen.has(node)) return undefined;
  seen.add(node);
  for (const [key, value] of Object.entries(node)) {
    if (PROSE.test(key) && !place.endsWith(".properties")) continue;
    const damaged = damagedPlace(key, place, seen) ?? damagedPlace(value, `${place}.${key}`, seen);
    if (damaged) return damaged;
  }
  return undefined;
}

async function parseSource(source: string | object): Promise<unknown> {
  const bytes = source instanceof ArrayBuffer ? new Uint8Array(source) : source;
  const text = bytes instanceof Uint8Array ? (decodeText(bytes) ?? new TextDecoder().decode(bytes)) : bytes;
  if (!isString(text)) return text;
  if (text.includes("\0")) throw unreadable("the file is UTF-16 but was read as UTF-8; save it as UTF-8");
  const root = await parseText(text.replace(/^\ufeff/, ""));
  const damaged = text.includes("\ufffd") ? damagedPlace(root, "openapi", new Set()) : undefined;
  if (damaged) throw new ConfigError(damaged, "has a character that is not UTF-8; save the file as UTF-8");
  return root;
}

export class Document {
  readonly root: JsonObject;
  /** 3.0 has its own variant of JSON Schema. */
  readonly legacy: boolean;
  readonly #noted = new Set<string>();

  static async read(source: string | object): Promise<Document> {
    const root = await parseSource(source);
    if (!isObject(root)) throw unreadable("is not an OpenAPI document; pass its content, not its file name");
    if ("swagger" in root) throw unreadable("is Swagger 2.0; convert it to OpenAPI 3.0 or 3.1");
    if (!/^3(\.[01](\.|$)|$)/.test(String(root.openapi)))
      throw new ConfigError("openapi.openapi", 'must be a version from "3.0.0" to "3.1.x"');
    return new Document(root);
  }

  private constructor(root: JsonObject) {
    this.root = root;
    this.legacy = !String(root.openapi).startsWith("3.1");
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
