import { childrenOf } from "../../util/json-syntax.ts";
import type { ErrorView } from "../error.ts";
import { factsOf, MAX_CALLS, type ProtocolWriter } from "./protocol.ts";

const MAX_MEMBERS = 20;
/** Every call of a batch gets the error, so the fields of a long list would be repeated a thousand times. */
const MAX_BATCH_CHARACTERS = 512 * 1024;

/** The specification's own code where it has one. The HTTP status lies outside its range, and so is free for the rest. */
function numberOf({ status, code, fields }: ErrorView): number {
  if (code === "invalid_json") return -32700;
  if (fields.length > 0) return -32602;
  if (status === 400) return -32600;
  if (status === 404) return -32601;
  return status === 500 ? -32603 : status;
}

/** A call's id as it was written, since a large number would not survive parsing. A notification has none. */
function idOf(call: string): string | undefined {
  const { start, end } = childrenOf(call, MAX_MEMBERS).children.findLast(({ name }) => name === "id") ?? {};
  // A number at the very end may have been cut short.
  const id = end === undefined || end === call.length ? undefined : call.slice(start, end);
  return id !== undefined && /^[[{tf]/.test(id) ? "null" : id;
}

export const jsonrpc: ProtocolWriter = (view, { body = "" }) => {
  const error = JSON.stringify({ code: numberOf(view), message: view.message, data: factsOf(view) });
  const answer = (id = "null"): string => `{"jsonrpc":"2.0","id":${id},"error":${error}}`;
  if (!/^\s*\[/.test(body)) return { body: answer(idOf(body)), type: "application/json" };
  const { children } = childrenOf(body, Math.min(MAX_CALLS, Math.ceil(MAX_BATCH_CHARACTERS / error.length)));
  const ids = children.flatMap(({ start, end }) => idOf(body.slice(start, end)) ?? []);
  return { body: ids.length > 0 ? `[${ids.map((id) => answer(id))}]` : answer(), type: "application/json" };
};
