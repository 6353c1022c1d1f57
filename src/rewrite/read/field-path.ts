import type { FieldError, FieldLocation } from "../../errors/error.ts";
import { isList, isObject, isString, pointerSegments } from "../../util/json.ts";
import { foldName, nameList } from "./members.ts";

const MAX_SPELLING = 500;
const MAX_SEGMENTS = 40;

export interface FieldPath {
  segments: string[];
  in?: FieldLocation;
}

const LOCATIONS = new Map<string, FieldLocation>([
  ...nameList("body requestbody payload json form").map((name) => [name, "body"] as const),
  ...nameList("query querystring").map((name) => [name, "query"] as const),
  ...nameList("path params viewargs").map((name) => [name, "path"] as const),
  ...nameList("header headers").map((name) => [name, "header"] as const),
  ...nameList("cookie cookies").map((name) => [name, "cookie"] as const),
]);
// The other location names are as likely to be a field of that name.
const PLAIN_LOCATION = /^(body|requestBody|query|querystring|params)$/;

export function locationNamed(name: unknown): FieldLocation | undefined {
  return isString(name) ? LOCATIONS.get(foldName(name)) : undefined;
}

/** Splits any common spelling: `a.b`, `a[0]['b']`, `/a/0`, `#/a/0`, `$.a`, `a.$0`, or a list of keys. */
export function splitPath(spelling: unknown): string[] | undefined {
  if (isList(spelling)) {
    if (spelling.length > MAX_SEGMENTS) return undefined;
    const keys = spelling.map((step) => (isObject(step) ? step.key : step));
    return keys.every((key) => isString(key) || typeof key === "number") ? keys.map(String) : undefined;
  }
  if (!isString(spelling) || spelling.length > MAX_SPELLING || spelling.includes("://")) return undefined;
  if (/^(\/|#$|#\/)/.test(spelling)) return pointerSegments(spelling).filter((segment) => segment !== "");
  const steps = spelling.replace(/^(\$input|[$@]|\{base\}|instance(?=[.[]))(?=$|[.[])/, "");
  const found = steps.matchAll(/\[(["'])(.*?)\1\]|[^.[\]]+/g);
  return Array.from(found, (match) => match[2] ?? match[0].replace(/^\$(?=\d+$)/, "")).slice(0, MAX_SEGMENTS);
}

/** The same, with no segments for what is not a path. */
export function segmentsOf(spelling: string | undefined): string[] {
  return splitPath(spelling) ?? [];
}

/** Takes a leading `body` or `query` off a path. `expected` says that this spelling always starts with one. */
export function locate(segments: string[], expected = false): FieldPath {
  const [first = "", ...rest] = segments;
  const location = expected || (rest.length > 0 && PLAIN_LOCATION.test(first)) ? locationNamed(first) : undefined;
  return location ? { segments: rest, in: location } : { segments };
}

export function fieldError(path: FieldPath, message: string, code?: string): FieldError {
  return { path: path.segments.join("."), message, code, in: path.in };
}

const STRUCT_NAME = /[a-z](?:Request|Req|Input|D[Tt][Oo]|Form|Params|Payload|Body|Command)$/;

/** Go's validator starts each path with the name of the struct that the input was read into, which is none of the input's. */
export function withoutStructName(fields: FieldError[]): FieldError[] {
  const [root = ""] = fields[0]?.path.split(".", 1) ?? [];
  if (root === "" || !fields.every(({ path }) => path.startsWith(`${root}.`))) return fields;
  // Its own sentences start with the field's bare name.
  const isGo = ({ path, message }: FieldError): boolean => message.startsWith(`${path.split(".").at(-1)} `);
  const isStruct = STRUCT_NAME.test(root) || (/^[A-Z]/.test(root) && fields.every(isGo));
  return isStruct ? fields.map((field) => ({ ...field, path: field.path.slice(root.length + 1) })) : fields;
}
