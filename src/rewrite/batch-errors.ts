import type { Protocol } from "../errors/protocols/protocol.ts";
import type { JsonChild } from "../util/json-syntax.ts";
import { childrenOf } from "../util/json-syntax.ts";
import { blankJson } from "./blank-json.ts";
import type { Privacy } from "./privacy.ts";

/** Of the answers in a batch, and of the errors in one answer. */
const MAX_CHILDREN = 10_000;
/** Such errors are for the caller, as a 4xx's are, whatever the answer's own status. */
const AS_STATUS = 400;

/** Where the errors stand in an answer of GraphQL, JSON-RPC or tRPC. */
export interface BatchErrors {
  /** `errors` or `error`, and a GraphQL answer's `extensions` beside those. */
  members: Required<JsonChild>[];
  /** No call in it has a result. */
  isAllErrors: boolean;
}

/** The children of the value that stands at `start`, placed in the whole text. */
function childrenAt(text: string, start = 0, end = text.length): Required<JsonChild>[] | undefined {
  const { children, isWhole } = childrenOf(text.slice(start, end), MAX_CHILDREN);
  if (!isWhole) return undefined;
  return children.map((child) => ({
    name: child.name ?? "",
    start: start + child.start,
    end: start + (child.end ?? 0),
  }));
}

function isNothing(text: string, { start, end }: Required<JsonChild>): boolean {
  return end - start < 20 && /^(null|\[\s*\])$/.test(text.slice(start, end));
}

/** Whether a GraphQL answer's `data` has no field that was resolved. */
function hasNoData(text: string, members: Required<JsonChild>[]): boolean {
  const data = members.find(({ name }) => name === "data");
  return !data || childrenAt(text, data.start, data.end)?.every(({ start }) => text[start] === "n") === true;
}

export function findBatchErrors(text: string, protocol: Protocol): BatchErrors | undefined {
  const errorName = protocol === "graphql" ? "errors" : "error";
  const root = text.includes(`"${errorName}"`) ? childrenAt(text) : undefined;
  if (!root) return undefined;
  const answers = /^\s*\[/.test(text) ? root.map(({ start, end }) => childrenAt(text, start, end) ?? []) : [root];
  const failed = answers.filter((members) =>
    members.some((member) => member.name === errorName && !isNothing(text, member)),
  );
  if (failed.length === 0) return undefined;
  return {
    members: failed.flat().filter(({ name }) => name === errorName || name === "extensions"),
    isAllErrors: failed.length === answers.length && failed.every((members) => hasNoData(text, members)),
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

export interface Cleaning {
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
    const safe = blankJson(value, AS_STATUS, privacy, standIn) ?? value;
    return name === "extensions" ? safe : withRequestId(safe, protocol, JSON.stringify(requestId));
  });
}
