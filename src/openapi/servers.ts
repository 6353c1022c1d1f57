import { asList, asObject, isObject, isString, type JsonObject } from "../util/json.ts";

const MAX_BASE_PATHS = 16;
/** A scheme and a host, or a host alone: one with a dot or a port, or `localhost`. */
const AUTHORITY = /^([^/]*:)?\/\/[^/]*|^([\w{}-]+(\.[\w{}-]+)+(:\d+)?|[^/]+:\d+|localhost)(?=\/|$)/;

/** A variable's values. One with no `enum` may take any, so a template of its default's shape stands for the rest. */
function valuesOf(name: string, variable: unknown, url: string): string[] {
  if (!isObject(variable)) return [];
  const listed = asList(variable.enum);
  const values = [...new Set([variable.default, ...listed].filter((value) => value !== undefined).map(String))];
  if (listed.length > 0) return values;
  const [value = ""] = values;
  const inPath = url.replace(AUTHORITY, "").indexOf(`{${name}}`) > 0 || /^\/(?!\/)/.test(value);
  return inPath ? [...values, value.replace(/[^/]+/g, () => `{${name}}`) || `{${name}}`] : [value];
}

/** The path of each server's URL, for every value of its variables. */
function pathsOf({ servers }: JsonObject): string[] | undefined {
  const objects = asList(servers).filter(isObject);
  const paths = objects.flatMap(({ url, variables }) => {
    let urls = isString(url) ? [url] : [];
    for (const [name, variable] of Object.entries(asObject(variables))) {
      urls = urls
        .flatMap((text) => valuesOf(name, variable, text).map((value) => text.split(`{${name}}`).join(value)))
        .slice(0, MAX_BASE_PATHS * 4);
    }
    return urls.map((text) => text.replace(AUTHORITY, "").replace(/\/+$/, ""));
  });
  return paths.length > 0 ? [...new Set(paths)].slice(0, MAX_BASE_PATHS) : undefined;
}

/** What an operation's path is served under. The nearest list of servers decides. */
export function basePaths(operation: JsonObject, pathItem: JsonObject, root: JsonObject): string[] {
  return pathsOf(operation) ?? pathsOf(pathItem) ?? pathsOf(root) ?? [""];
}
