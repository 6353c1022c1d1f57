import type { Protocol } from "../errors/protocols/protocol.ts";
import { childrenAt, type Span, spanAt, withFiniteNumbers } from "../util/json-edit.ts";

/** Where the errors stand in an answer of GraphQL, JSON-RPC or tRPC. */
export interface BatchErrors {
  /** In order: `errors` or `error`, a GraphQL answer's `extensions` beside those, and the `result` of a failed tool. */
  members: Span[];
  /** No call in it has a result. */
  isAllErrors: boolean;
  /** The answer is a list, with an item for each call. */
  isList: boolean;
  /** How many calls have failed. */
  count: number;
  /** The number that the first error has as its `code`. */
  code?: number;
}

/** Whether a value is one of those that servers write for "no error". */
function isEmpty(text: string, { start, end }: Span): boolean {
  return end - start < 20 && /^(null|false|0|""|\[\s*\]|\{\s*\})$/.test(text.slice(start, end));
}

/** MCP reports a tool that has failed as a result. */
function isFailedTool(text: string, member: Span): boolean {
  const flag = member.name === "result" && spanAt(text, ["isError"], member);
  return Boolean(flag && text.startsWith("true", flag.start));
}

/** Whether a member is work that was done: a `result`, or `data` with a field that was resolved. */
function isResult(text: string, { name, start, end }: Span): boolean {
  const isNull = (at: number): boolean => text.startsWith("null", at);
  if (name === "result") return !isNull(start);
  if ((name !== "data" && name !== "items") || isNull(start)) return false;
  const hasFields = text[start] === "{" || text[start] === "[";
  return !hasFields || (childrenAt(text, start, end) ?? []).some((field) => !isNull(field.start));
}

/** The members of the objects within a GraphQL answer that have errors of their own, as deferred parts do. */
function innerParts(text: string, members: Span[]): Span[][] {
  const parts = members.flatMap((member) => {
    if (member.name === "payload") return [member];
    const isList = member.name === "incremental" || member.name === "completed";
    return isList ? (childrenAt(text, member.start, member.end) ?? []) : [];
  });
  return parts.map(({ start, end }) => childrenAt(text, start, end) ?? []);
}

/** One call's answer, as the members of each object in it that may have errors. */
function partsOf(text: string, members: Span[], protocol: Protocol): Span[][] {
  if (protocol !== "graphql") return [members];
  const inner = innerParts(text, members);
  return [members, ...inner, ...inner.flatMap((part) => innerParts(text, part))];
}

function codeOf(text: string, error: Span | undefined): number | undefined {
  const code = error && spanAt(text, ["code"], error);
  return code && Number(text.slice(code.start, code.end));
}

export function findBatchErrors(answer: string, protocol: Protocol): BatchErrors | undefined {
  const errorName = protocol === "graphql" ? "errors" : "error";
  const mayHaveTool = protocol === "jsonrpc" && /"isError"\s*:\s*true/.test(answer);
  if (!mayHaveTool && !answer.includes(`"${errorName}"`)) return undefined;
  const text = withFiniteNumbers(answer);
  const root = childrenAt(text);
  if (!root) return undefined;
  const isList = /^\s*\[/.test(text);
  const answers = isList ? root.map(({ start, end }) => childrenAt(text, start, end) ?? []) : [root];
  const calls = answers.map((members) => partsOf(text, members, protocol));
  const isError = (member: Span): boolean =>
    member.name === errorName ? !isEmpty(text, member) : mayHaveTool && isFailedTool(text, member);
  const hasFailed = (part: Span[]): boolean => part.some(isError);
  const failed = calls.filter((parts) => parts.some(hasFailed));
  if (failed.length === 0) return undefined;
  const parts = failed.flat();
  const members = parts
    .filter(hasFailed)
    .flat()
    .filter((member) => member.name === "extensions" || isError(member))
    .sort((a, b) => a.start - b.start);
  const hasResult = parts.flat().some((member) => isResult(text, member) && !isError(member));
  return {
    members,
    isAllErrors: failed.length === calls.length && !hasResult,
    isList,
    count: failed.length,
    code: codeOf(text, members.find(isError)),
  };
}

/** The first error, as JSON. Of a failed tool it is the text, where there is one. */
export function firstErrorIn(text: string, { members }: BatchErrors): string {
  const first = members.find(({ name }) => name !== "extensions");
  const words = first?.name === "result" ? spanAt(text, ["content", 0, "text"], first) : undefined;
  const { start, end } = words ?? first ?? {};
  return text.slice(start, end);
}
