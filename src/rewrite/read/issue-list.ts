import { type FieldError, type FieldLocation, MAX_FIELDS } from "../../errors/error.ts";
import { isList, isObject, isString, isTextList } from "../../util/json.ts";
import { type FieldPath, fieldError, locate, locationNamed, segmentsOf, splitPath } from "./field-path.ts";
import {
  embeddedJson,
  firstText,
  isIdentifier,
  MAX_DEPTH,
  type Members,
  membersOf,
  nameList,
  type ReaderState,
  valuesAt,
} from "./members.ts";

const PATHS = nameList("loc instancepath datapath pointer jsonpointer propertypath fieldpath");
const NAMES = nameList(
  "field fieldname param parameter paramname parametername property propertyname attribute attr target argumentname",
);
const NAME_LISTS = nameList("fields params members membernames");
const MESSAGES = nameList(
  "message msg defaultmessage errormessage detail description problem issue reason error title",
);
const MESSAGE_LISTS = nameList("messages errors message msg");
const CODES = nameList("code errorcode keyword rule constraint type kind reason error");
const ERROR_LIST = /^$|error|issue|violation|invalid|detail|extra|problem|valid|message/;
/** Members that hold the request, a schema or a trace. Nothing in them describes a fault. */
const NOT_ERRORS = new Set(
  nameList("value values input original found expected schema request config stack trace traces"),
);

/** Which members count as a field's path. `path`, `name` and `key` may mean something else. */
type PathMembers = "plain names" | "path too" | "any name";

function isUrlPath(item: Members, path: string): boolean {
  return path.startsWith("/") && nameList("status statuscode timestamp method url").some((name) => item.has(name));
}

function spelledPath(item: Members, accepted: PathMembers): unknown {
  for (const name of PATHS) if (item.has(name)) return item.get(name);
  // A GraphQL error's `path` leads into the response.
  const path =
    accepted === "plain names" || item.has("locations") || item.has("extensions") ? undefined : item.get("path");
  const source = membersOf(item.get("source") ?? item.get("extensions"));
  const named =
    firstText(item, NAMES) ??
    firstText(source, nameList("pointer parameter header field argumentname")) ??
    firstText(membersOf(item.get("data")), ["pointer"], (text) => text.startsWith("#/"));
  if (isList(path)) return path;
  if (isString(path) && !isUrlPath(item, path) && path.endsWith(named ?? "")) return path;
  if (named !== undefined) return named;
  if (accepted !== "any name") return isList(item.get("field")) ? item.get("field") : undefined;
  const location = firstText(item, ["location"], (text) => !locationNamed(text) && !text.includes(" "));
  return firstText(item, ["key", "name"], (text) => !/\s|(Error|Exception)$|^[A-Z_]+$/.test(text)) ?? location;
}

/** A `location` that is an object of its own: the part of the request, the parameter's name, and a pointer into it. */
function describedPath(place: Members): FieldPath | undefined {
  const location = locationNamed(place.get("in"));
  const inner = splitPath(place.get("path"));
  const name = location && location !== "body" ? firstText(place, ["name"]) : undefined;
  if (name !== undefined) return { segments: [name, ...(inner ?? [])], in: location };
  return inner && place.has("in") ? { segments: inner, in: location ?? locationNamed(place.get("name")) } : undefined;
}

/** Whether a list of Ajv's issues is about a whole request, and not about a body with a member named `query`. */
function spansRequest(list: unknown[]): boolean {
  const roots = list
    .slice(0, MAX_FIELDS)
    .map((item) => isObject(item) && splitPath(item.instancePath ?? item.dataPath)?.[0]);
  if (roots.includes("requestBody")) return true;
  return roots.includes("body") && roots.every((root) => locationNamed(root) || /Parameters$/.test(String(root)));
}

function declaredLocation(item: Members): FieldLocation | undefined {
  const source = membersOf(item.get("source"));
  if (source.has("parameter")) return "query";
  if (source.has("header")) return "header";
  return valuesAt(item, nameList("in location locationtype source on")).map(locationNamed).find(Boolean);
}

function pathOf(item: Members, accepted: PathMembers, wholeRequest: boolean): FieldPath | undefined {
  const spelling = spelledPath(item, accepted);
  const segments = splitPath(spelling);
  if (!segments) return accepted === "plain names" ? undefined : describedPath(membersOf(item.get("location")));
  const location = declaredLocation(item);
  if (location) return { segments, in: location };
  // An RFC 9457 pointer is relative to the input, so a leading `body` there is a field.
  if (item.has("pointer")) return { segments };
  // So is Ajv's path, unless its schema describes the whole request.
  if (item.has("instancepath") || item.has("datapath")) return wholeRequest ? locate(segments, true) : { segments };
  const qualified =
    spelling === item.get("location") ? /^(path|headers?|cookies?)\./ : /^\/(path|headers?|cookies?)\/./;
  const prefixed = isString(spelling) && qualified.test(spelling);
  return locate(segments, item.has("loc") || prefixed);
}

/** JSON Schema validators and zod report a missing or unknown member on its parent. */
function membersAtFault(item: Members, path: FieldPath, message: string): string[] {
  const keys = item.get("keys");
  if (isTextList(keys)) return keys;
  const parameters = item.get("params") ?? item.get("info");
  const stated = parameters && firstText(membersOf(parameters), ["missingproperty", "additionalproperty"]);
  const name = isString(stated) ? stated : message.match(/require[ds] property ["']([^"']{1,200})["']/)?.[1];
  if (name === undefined || (!stated && path.segments.at(-1) === name)) return [];
  return [name.replace(/^\./, "")];
}

/** What one issue says, apart from where. */
export function messagesOf(item: Members): { messages: string[]; code?: string } {
  const code = firstText(item, CODES, (text) => text !== "field" && isIdentifier(text));
  const message = firstText(item, MESSAGES, (text) => text.trim() !== "" && text !== code);
  if (message !== undefined) return { messages: [message], code };
  const constraints = item.get("constraints");
  const listed = isObject(constraints) ? Object.values(constraints) : valuesAt(item, MESSAGE_LISTS).find(isTextList);
  const expected = firstText(item, ["expected"]);
  const fallback = expected === undefined ? code?.replaceAll("_", " ") : `Expected ${expected}`;
  return { messages: listed?.filter(isString) ?? (fallback === undefined ? [] : [fallback]), code };
}

/** A unit of JSON Schema's standard output. One that only sums up the units below it is left out. */
function readOutputUnit(unit: Members, depth: number): FieldError[] {
  const nested = valuesAt(unit, nameList("errors details")).find(isList);
  const children = nested && depth < MAX_DEPTH ? readIssues(nested, "plain names", [], depth + 1) : [];
  const segments = splitPath(unit.get("instancelocation"));
  if (children.length > 0 || !segments) return children;
  const keyword = firstText(unit, nameList("keyword keywordlocation"))?.split("/").at(-1);
  const byKeyword = unit.get("errors");
  const faults = isObject(byKeyword)
    ? Object.entries(byKeyword)
    : [[keyword, firstText(unit, MESSAGES) ?? (keyword && `Does not satisfy "${keyword}"`)] as const];
  return faults.slice(0, MAX_FIELDS).flatMap(([code = "", message]) => {
    if (!isString(message) || /^(properties|patternProperties|items|prefixItems|allOf|\$ref)$/.test(code)) return [];
    const members = membersAtFault(unit, { segments }, message);
    return fieldError({ segments: [...segments, ...members] }, message, isIdentifier(code) ? code : undefined);
  });
}

function readIssue(
  item: Members,
  accepted: PathMembers,
  parent: string[],
  depth: number,
  wholeRequest = false,
): FieldError[] {
  if (item.has("instancelocation")) return readOutputUnit(item, depth);
  const own = pathOf(item, accepted, wholeRequest);
  const nested = item.get("children") ?? item.get("nestederrors");
  const prefix = [...parent, ...(own?.segments ?? [])];
  const children = isList(nested) && depth < MAX_DEPTH ? readIssues(nested.flat(), accepted, prefix, depth + 1) : [];
  const { messages, code } = messagesOf(item);
  const [message] = messages;
  if (message === undefined) return children;
  if (!own) {
    const names = valuesAt(item, NAME_LISTS).find(isTextList) ?? [];
    const fields = names.slice(0, MAX_FIELDS).map((name) => fieldError({ segments: segmentsOf(name) }, message, code));
    return [...fields, ...children];
  }
  // For broken JSON, pydantic gives the offset where a field would be.
  const path = { segments: /json_invalid|jsondecode/.test(code ?? "") ? [] : prefix, in: own.in };
  const members = membersAtFault(item, path, message).slice(0, MAX_FIELDS);
  const fields =
    members.length > 0
      ? members.map((name) => fieldError({ ...path, segments: [...path.segments, name] }, message, code))
      : messages.slice(0, MAX_FIELDS).map((text) => fieldError(path, text, code));
  return [...fields, ...children];
}

function readIssues(list: unknown[], accepted: PathMembers, parent: string[], depth: number): FieldError[] {
  const fields: FieldError[] = [];
  let located = false;
  const wholeRequest = spansRequest(list);
  for (const entry of list) {
    if (fields.length >= MAX_FIELDS && located) break;
    if (!isObject(entry)) continue;
    const item = membersOf(entry);
    const found = readIssue(item, accepted, parent, depth, wholeRequest);
    located ||= found.length > 0;
    if (found.length > 0) fields.push(...found.slice(0, MAX_FIELDS));
    else if (depth === 0 && fields.length < MAX_FIELDS / 2 && !item.has("instancelocation")) {
      const message = firstText(item, MESSAGES);
      if (message !== undefined) fields.push({ path: "", message });
    }
  }
  return located ? fields : [];
}

/** Joi's summary, as hapi and celebrate send it: the keys at fault beside one message about them all. */
function readKeyList(node: Members, outerMessage: string | undefined): FieldError[] {
  const keys = node.get("keys");
  const location = locationNamed(node.get("source"));
  if (!isTextList(keys) || !location) return [];
  const sentences = (firstText(node, ["message"]) ?? outerMessage ?? "").split(/\. (?=")/, MAX_FIELDS);
  return keys.slice(0, MAX_FIELDS).map((key, index) => {
    const message = sentences[sentences.length === keys.length ? index : 0] || "Invalid value";
    return fieldError({ segments: segmentsOf(key), in: location }, message);
  });
}

/** `trail` has the names of the members that lead to the list. */
function pathMembersAt(trail: string[], { invalidInput }: ReaderState): PathMembers {
  const name = trail.at(-1) ?? "";
  if (invalidInput) return ERROR_LIST.test(name) ? "any name" : "path too";
  const isCanonical = name === "errors" && trail.at(-2) === "details";
  return isCanonical || name === "issues" ? "path too" : "plain names";
}

/** Finds lists of issues, each of which says where it is and what is wrong, wherever the body keeps them. */
export function readIssueLists(body: unknown, state: ReaderState): FieldError[] {
  const fields: FieldError[] = [];
  const visit = (node: unknown, trail: string[], outerMessage?: string): void => {
    if (trail.length > MAX_DEPTH / 2 || fields.length >= MAX_FIELDS) return;
    const embedded = embeddedJson(node);
    const before = fields.length;
    if (embedded !== undefined) visit(embedded, [...trail, trail.at(-1) ?? ""]);
    else if (isList(node)) {
      fields.push(...readIssues(node, pathMembersAt(trail, state), [], 0));
      if (fields.length === before) for (const item of node) if (isObject(item)) visit(item, [...trail, "item"]);
    } else if (isObject(node)) {
      const members = membersOf(node);
      fields.push(...readKeyList(members, outerMessage));
      const message = firstText(members, ["message"]) ?? outerMessage;
      for (const [key, value] of members) if (!NOT_ERRORS.has(key)) visit(value, [...trail, key], message);
      return;
    }
    if (fields.length > before) state.used.add(node);
  };
  visit(body, []);
  return fields;
}

/** An error that is itself about one field, like Stripe's with its `param`. */
export function readSingleIssue(error: Members, state: ReaderState): FieldError[] {
  if (!state.invalidInput && !(error.has("param") && error.has("type"))) return [];
  // Here a `path` is nearly always the URL or a procedure, unless the message is about it.
  const last = splitPath(error.get("path"))?.at(-1);
  const isUrl = firstText(error, ["path"])?.startsWith("/");
  const named = last !== undefined && !isUrl && firstText(error, MESSAGES)?.includes(last);
  return readIssue(error, named ? "path too" : "plain names", [], 0)
    .filter(({ path }) => path !== "")
    .map(({ path, message, in: location }) => ({
      path,
      message: message.startsWith(`${path}: `) ? message.slice(path.length + 2) : message,
      in: location,
    }));
}
