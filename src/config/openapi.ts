import { ConfigError } from "../errors/config-error.ts";
import { Document, type PathItem } from "../openapi/document.ts";
import { Operation } from "../openapi/operation.ts";
import { basePaths } from "../openapi/servers.ts";
import { parseTemplate, type SegmentPattern } from "../paths/pattern.ts";
import { isList, isObject, isTextList, type JsonObject } from "../util/json.ts";
import { getOrCreate } from "../util/maps.ts";
import { parseConfig } from "./parse.ts";
import type { RouteDeclaration } from "./route.ts";
import { type Policies, policiesSchema } from "./schema.ts";

type Unranked = Omit<RouteDeclaration, "rank">;

function securityOf(security: unknown, place: string): Pick<Operation, "access" | "scopeSets"> {
  if (security === undefined) return { scopeSets: [] };
  if (!isList(security) || !security.every(isObject))
    throw new ConfigError(`${place}.security`, "must be a list of requirements");
  const named = security.map((requirement) => Object.values(requirement)).filter((schemes) => schemes.length > 0);
  if (!named.flat().every((scopes) => scopes === null || isTextList(scopes))) {
    throw new ConfigError(`${place}.security`, "must give each scheme a list of scopes");
  }
  if (named.length === 0) return { access: "public", scopeSets: [] };
  if (named.length < security.length) return { access: "optional", scopeSets: [] };
  return { scopeSets: named.map((schemes) => schemes.filter(isTextList).flat()) };
}

function policiesOf(node: JsonObject, place: string): Policies {
  return "x-gateway" in node ? parseConfig(policiesSchema, node["x-gateway"], `${place}.x-gateway`) : {};
}

/** A path as the router sees it: with no query or fragment, and no matrix parameter, which folds away as `;params`. */
function routedPath(document: Document, path: string, parameterLists: unknown[]): string {
  let routed = path.replace(/[?#].*/, "");
  if (!routed.includes("{")) return routed;
  for (const entry of parameterLists.filter(isList).flat()) {
    const parameter = document.resolve(entry);
    if (parameter?.style === "matrix") routed = routed.replace(`{${parameter.name}}`, "");
  }
  return routed;
}

function readPath(document: Document, { path, target, item, operations }: PathItem): Unranked[] {
  if (path.startsWith("x-")) return [];
  const place = `openapi.paths.${path}`;
  if (!path.startsWith("/")) throw new ConfigError(place, 'a path must start with "/"');
  if (!target) throw new ConfigError(place, "must be an object, or a $ref into this document; bundle it into one file");
  const shared = policiesOf(item, place);
  return operations.flatMap(({ method, node }) => {
    const at = `${place}.${method}`;
    if (!isObject(node) || "$ref" in node)
      throw new ConfigError(at, "must be an operation, written in place; bundle the document into one file");
    const own = policiesOf(node, at);
    const name = `${method.toUpperCase()} ${path}`;
    const security = "security" in node ? securityOf(node.security, at) : securityOf(document.root.security, "openapi");
    const operation = new Operation(document, { place: at, path, item, node, ...security });
    const routed = routedPath(document, path, [item.parameters, node.parameters]);
    return basePaths(node, item, document.root).map((base) => ({
      name,
      place: `${at}.x-gateway`,
      pattern: parseTemplate(`${base}/${routed}`),
      methods: new Set([method.toUpperCase()]),
      policies: { ...shared, ...own },
      counter: `openapi ${own.rateLimit === undefined ? path : name}`,
      operation,
    }));
  });
}

/** Sorts text before a template with text, and that before a bare parameter. */
function vagueness({ names, texts }: SegmentPattern): number {
  if (names.length === 0) return 0;
  return texts.some(Boolean) ? 1 : 2;
}

let lastImport: { source: string | object; routes: RouteDeclaration[] } | undefined;

/** Turns a document's operations into routes. A config that is loaded again reuses them, since a document can be huge. */
export async function importDocument(source: string | object): Promise<RouteDeclaration[]> {
  if (lastImport?.source !== source) lastImport = { source, routes: await routesOf(source) };
  return lastImport.routes;
}

/** Concrete paths come first. Their checks are compiled at first use. */
async function routesOf(source: string | object): Promise<RouteDeclaration[]> {
  const document = await Document.read(source);
  const { paths, security } = document.root;
  if (!isObject(paths)) throw new ConfigError("openapi.paths", "is missing, so there is nothing to route");
  if ("x-gateway" in document.root)
    throw new ConfigError("openapi.x-gateway", "belongs on a path or an operation; set defaults in the config");
  if (isList(security) && security.length === 0)
    document.unchecked("openapi.security", "authentication, since the list is empty");

  // A GET serves HEAD too, so an operation for HEAD must outrank it.
  const declarations = document.pathItems("head").flatMap((item) => readPath(document, item));
  const firsts = new Map<string, Unranked>();
  for (const declaration of declarations) {
    const key = JSON.stringify([[...(declaration.methods ?? [])], declaration.pattern.parts.map(({ texts }) => texts)]);
    const first = getOrCreate(firsts, key, () => declaration);
    if (first.operation && declaration.operation && first.operation !== declaration.operation)
      first.operation.shareWith(declaration.operation);
  }
  return [...firsts.values()]
    .map((declaration) => ({ declaration, order: declaration.pattern.parts.map(vagueness).join("") }))
    .sort((a, b) => Number(a.order > b.order) - Number(a.order < b.order))
    .map(({ declaration }, rank) => ({ ...declaration, rank }));
}
