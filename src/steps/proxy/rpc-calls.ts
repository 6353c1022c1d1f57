import { sentCalls } from "../../body/sent.ts";
import type { RequestContext } from "../../request/context.ts";
import type { BatchErrors } from "../../rewrite/batch-errors.ts";
import { isIdentity } from "../../util/http/codings.ts";
import { isList, isObject, tryJson } from "../../util/json.ts";

const PARSE_ERROR = -32700;

/** JSON-RPC 2.0 leaves a notification's id out, and 1.0 makes it `null`. */
function isNotification(call: unknown): boolean {
  return isObject(call) && (call.id ?? null) === null;
}

/**
 * Whether a JSON-RPC answer of nothing but errors accounts for all of its request. A notification is run and not
 * answered, so it leaves no trace there. A batch that the gateway could not read may hold one.
 */
export function answersEveryCall(errors: BatchErrors, ctx: RequestContext, held: Uint8Array | undefined): boolean {
  const sent = sentCalls(ctx, held);
  if (sent === undefined) return !errors.isList;
  const isPlain = isIdentity(ctx.request.headers.get("content-encoding"));
  if (isPlain && /^\s*\{/.test(sent)) return true;
  const calls = isPlain ? tryJson(sent) : undefined;
  if (calls === undefined) return errors.code === PARSE_ERROR && !errors.isList;
  if (!isList(calls)) return true;
  // A server may refuse a batch as a whole, or send a lone answer without its list.
  return errors.isList ? errors.count >= calls.length : !calls.some(isNotification);
}
