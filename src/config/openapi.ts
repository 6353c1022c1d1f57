import { ConfigError } from "../errors/config-error.ts";
import { Document } from "../openapi/document.ts";
import { Operation } from "../openapi/operation.ts";
import { basePaths } from "../openapi/servers.ts";
import { type Pattern, parseTemplate } from "../paths/pattern.ts";
import { isList, isObject, isTextList, type JsonObject } from "../util/json.ts";
import { parseConfig } from "./parse.ts";
import type { RouteDeclaration } from "./route.ts";
import { type Policies, policiesSchema } from "./schema.ts";

const METHODS = ["head", "get", "put", "post", "delete", "options", "patch", "trace", "query"];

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
  const parameters = path.includes("{")
    ? parameterLists
        .filter(isList)
        .flat()
        .map((entry) => document.resolve(entry))
    : [];
  const matrix = parameters.filter((parameter) => parameter?.style === "matrix");
  return matrix.reduce((text, parameter) => text.replace(`{${parameter?.name}}`, ""), path.replace(/[?#].*/, ""));
}

function readPath(document: Document, path: string, source: unknown): Unranked[] {
  const place = `openapi.paths.${path}`;
  if (!path.startsWith("/")) throw new ConfigError(place, 'a path must start with "/"');
  const target = document.resolve(source);
  if (!target || !isObject(source))
    throw new ConfigError(place, "must be an object, or a $ref into this document; bundle it into one file");
  const item = { ...target, ...source };
  const shared = policiesOf(item, place);
  const nodes = [
    ...METHODS.filter((method) => item[method] !== undefined).map((method) => [method, item[method]] as const),
    ...Object.entries(isObject(item.additionalOperations) ? item.additionalOperations : {}),
  ];
  return nodes.flatMap(([method, node]) => {
    const at = `${place}.${method}`;
    if (!isObject(node) || "$ref" in node)
      throw new ConfigError(at, "must be an operation, written in place; bundle the document into one file");
    const own = policiesOf(node, at);
    const name = `${method.toUpperCase()} ${path}`;
    const security = "security" in node ? securityOf(node.security, at) : securityOf(document.root.security, "openapi");
    const operation = new Operation(document, { place: at, path, item, node, ...security });
    return (basePaths(node.servers) ?? basePaths(item.servers) ?? basePaths(document.root.servers) ?? [""]).map(
      (base) => ({
        name,
        place: `${at}.x-gateway`,
        pattern: parseTemplate(`${base}/${routedPath(document, path, [item.parameters, node.parameters])}`),
        methods: new Set([method.toUpperCase()]),
        policies: { ...shared, ...own },
        counter: `openapi ${own.rateLimit === undefined ? path : name}`,
        operation,
      }),
    );
  });
}

/** Sorts text before a template with text, and that before a bare parameter, segment by segment. */
function vagueness({ parts }: Pattern): string {
  return parts.map(({ names, texts }) => (names.length === 0 ? 0 : texts.some(Boolean) ? 1 : 2)).join("");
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

  const declarations = Object.entries(paths).flatMap(([path, item]) =>
    path.startsWith("x-") ? [] : readPath(document, path, item),
  );
  const firsts = new Map<string, Unranked>();
  for (const declaration of declarations) {
    const key = JSON.stringify([[...(declaration.methods ?? [])], declaration.pattern.parts.map(({ texts }) => texts)]);
    const first = firsts.get(key) ?? declaration;
    firsts.set(key, first);
    if (first.operation && declaration.operation && first.operation !== declaration.operation)
      first.operation.shareWith(declaration.operation);
  }
  return [...firsts.values()]
    .map((declaration) => ({ declaration, order: vagueness(declaration.pattern) }))
    .sort((a, b) => Number(a.order > b.order) - Number(a.order < b.order))
    .map(({ declaration }, rank) => ({ ...declaration, rank }));
}
