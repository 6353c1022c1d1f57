import type { Protocol } from "../errors/protocols/protocol.ts";
import { childrenOf, type JsonChild } from "../util/json-syntax.ts";
import { blankJson } from "./blank-json.ts";
import type { Privacy } from "./privacy.ts";

/** Such errors are for the caller, as a 4xx's are, whatever the answer's own status. */
const AS_STATUS = 400;

/** Where the errors stand in an answer of GraphQL, JSON-RPC or tRPC. */
export interface BatchErrors {
  /** `errors` or `error`, and a GraphQL answer's `extensions` beside those. */
  members: Required<JsonChild>[];
  /** No call in it has a result. */
  isAllErrors: boolean;
  /** The answer is a list, with an item for each call. */
  isList: boolean;
  /** How many calls have failed. */
  count: number;
  /** The number that the first error has as its `code`. */
  code?: number;
}

/** The children of the value that stands at `start`, placed in the whole text. */
function childrenAt(text: string, start = 0, end = text.length): Required<JsonChild>[] | undefined {
  const { children, isWhole } = childrenOf(text.slice(start, end), Number.POSITIVE_INFINITY);
  if (!isWhole) return undefined;
  return children.map((child) => ({
    name: child.name ?? "",
    start: start + child.start,
    end: start + (child.end ?? 0),
  }));
}

/** Python writes `NaN` and `Infinity` into JSON. Each becomes a zero of the same length, so that offsets hold. */
function withFiniteNumbers(text: string): string {
  if (!/NaN|Infinity/.test(text)) return text;
  const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|NaN|-?Infinity/g;
  return text.replace(stringOrNumber, (token) => (token.startsWith('"') ? token : "0".padEnd(token.length)));
}

/** Whether a value is one of those that servers write for "no error". */
function isEmpty(text: string, { start, end }: Required<JsonChild>): boolean {
  return end - start < 20 && /^(null|false|0|""|\[\s*\]|\{\s*\})$/.test(text.slice(start, end));
}

/** Whether a member is work that was done: a `result`, or `data` with a field that was resolved. */
function isResult(text: string, { name, start, end }: Required<JsonChild>): boolean {
  const isNull = (at: number): boolean => text.startsWith("null", at);
  if (name === "result") return !isNull(start);
  if (name !== "data" || isNull(start)) return false;
  const hasFields = text[start] === "{" || text[start] === "[";
  return !hasFields || (childrenAt(text, start, end) ?? []).some((field) => !isNull(field.start));
}

function codeOf(text: string, error: Required<JsonChild> | undefined): number | undefined {
  const code = error && childrenAt(text, error.start, error.end)?.find(({ name }) => name === "code");
  return code && Number(text.slice(code.start, code.end));
}

export function findBatchErrors(answer: string, protocol: Protocol): BatchErrors | undefined {
  const errorName = protocol === "graphql" ? "errors" : "error";
  if (!answer.includes(`"${errorName}"`)) return undefined;
  const text = withFiniteNumbers(answer);
  const root = childrenAt(text);
  if (!root) return undefined;
  const isList = /^\s*\[/.test(text);
  const calls = isList ? root.map(({ start, end }) => childrenAt(text, start, end) ?? []) : [root];
  const isError = (member: Required<JsonChild>): boolean => member.name === errorName && !isEmpty(text, member);
  const failed = calls.filter((members) => members.some(isError));
  if (failed.length === 0) return undefined;
  const members = failed.flat();
  return {
    members: members.filter(({ name }) => name === errorName || name === "extensions"),
    isAllErrors: failed.length === calls.length && !members.some((member) => isResult(text, member)),
    isList,
    count: failed.length,
    code: codeOf(text, members.find(isError)),
  };
}

/** Replaces each child's text. All else keeps its bytes. */
function withChildren(
  text: string,
  children: Required<JsonChild>[],
  change: (value: string, name: string) => string,
): string {
  let result = "";
  let copied = 0;
  for (const { name, start, end } of children) {
    result += text.slice(copied, start) + change(text.slice(start, end), name);
    copied = end;
  }
  return result + text.slice(copied);
}

/** An object with `value` at `path`, whose objects are made where they are missing. Anything else stays as it is. */
function withMember(object: string, [name, ...rest]: string[], value: string): string {
  if (name === undefined) return value;
  const members = object.startsWith("{") ? childrenAt(object) : undefined;
  if (!members) return object;
  const own = members.filter((member) => member.name === name);
  if (own.length > 0) return withChildren(object, own, (inner) => withMember(inner, rest, value));
  return `${object.slice(0, -1)}${members.length > 0 ? "," : ""}"${name}":${withMember("{}", rest, value)}}`;
}

function withRequestId(errors: string, protocol: Protocol, id: string): string {
  if (protocol === "graphql") {
    const items = errors.startsWith("[") ? (childrenAt(errors) ?? []) : [];
    return withChildren(errors, items, (error) => withMember(error, ["extensions", "request_id"], id));
  }
  const isWrapped = protocol === "trpc" && childrenAt(errors)?.some(({ name }) => name === "json");
  return withMember(errors, [...(isWrapped ? ["json"] : []), "data", "request_id"], id);
}

interface Cleaning {
  protocol: Protocol;
  privacy: Privacy;
  requestId: string;
  /** For an error of whose message nothing is left. */
  standIn: string;
}

/** The answer with its errors cleaned of internals and given the request id. */
export function cleanBatchErrors(text: string, { members }: BatchErrors, cleaning: Cleaning): string {
  const { protocol, privacy, requestId, standIn } = cleaning;
  return withChildren(text, members, (value, name) => {
    const safe = blankJson(withFiniteNumbers(value), AS_STATUS, privacy, standIn) ?? "null";
    return name === "extensions" ? safe : withRequestId(safe, protocol, JSON.stringify(requestId));
  });
}
