import { CALL_BYTES } from "../body/sent.ts";
import type { RequestContext } from "../request/context.ts";
import { isIdentity } from "../util/http/codings.ts";
import { declaredLength } from "../util/http/incoming.ts";
import { isJsonType, mediaTypeOf } from "../util/http/media.ts";
import { overridesOf, SAFE_METHODS } from "../util/http/methods.ts";
import { isString, tryJson } from "../util/json.ts";
import { childrenAt, type Span } from "../util/json-edit.ts";
import { fromUtf8 } from "../util/utf8.ts";

const FREE_METHOD = /^(initialize|ping|[\w/]+\/list|notifications\/[\w/]+)$/;

function isFreeMessage(text: string, { start, end }: Pick<Span, "start" | "end">): boolean {
  const members = childrenAt(text, start, end) ?? [];
  // Parsers differ on which of two such members counts, and Go's takes a name in any case.
  const [method, ...others] = members.filter(({ name }) => name.toLowerCase() === "method");
  if (!method) return members.some(({ name }) => name === "result" || name === "error");
  const name = tryJson(text.slice(method.start, method.end));
  return others.length === 0 && isString(name) && FREE_METHOD.test(name);
}

/** The body, where no server could read it in any other way. */
function plainJsonOf({ request: { headers }, body }: RequestContext): string | undefined {
  const type = headers.get("content-type");
  const isUtf8 = !/charset/i.test((type ?? "").replace(/;\s*charset="?utf-?8"?\s*$/i, ""));
  const isPlain = isJsonType(mediaTypeOf(type)) && isUtf8 && isIdentity(headers.get("content-encoding"));
  return isPlain && body.bytes && body.bytes.length <= CALL_BYTES ? fromUtf8(body.bytes) : undefined;
}

/** Whether a request to an MCP server certainly asks for no work. Its body must have been held, if it could be. */
export function isFreeMcpCall(ctx: RequestContext): boolean {
  const { request } = ctx;
  // Any call could follow over a WebSocket.
  if (overridesOf(request).length > 0 || request.headers.has("upgrade")) return false;
  const isBodiless = declaredLength(request) === 0;
  if (isBodiless) return SAFE_METHODS.has(request.method) || request.method === "DELETE";
  const text = plainJsonOf(ctx) ?? "";
  const messages = /^\s*\[/.test(text) ? childrenAt(text) : [{ start: 0, end: text.length }];
  return messages?.every((message) => isFreeMessage(text, message)) ?? false;
}
