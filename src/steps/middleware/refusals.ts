import type { GatewayVariable } from "../../config/middleware.ts";
import { generalCode } from "../../errors/catalog.ts";
import { GatewayError } from "../../errors/error.ts";
import type { RequestContext } from "../../request/context.ts";
import { parseBody, parseError } from "../../rewrite/read/index.ts";
import { redact } from "../../secrets/mask.ts";
import { credentialsOf } from "../../secrets/of-request.ts";
import { isObject, tryJson } from "../../util/json.ts";
import { readPrefix } from "../../util/streams.ts";
import { fromUtf8 } from "../../util/utf8.ts";

const MAX_BODY = 16 * 1024;
const BODY_MS = 1000;
/** These describe the body that the envelope replaces. */
const OF_THE_BODY = /^(content-(?!security)|etag$|last-modified$|transfer-encoding$|cache-control$)/;

export function refuser(ctx: RequestContext): GatewayVariable["refuse"] {
  return (code, { message, details } = {}) => {
    if (!ctx.config.catalog.entries().has(code))
      throw new Error(`refuse() was given ${code}, which is no code of the catalog`);
    const safe = (text: string): string => redact(text, credentialsOf(ctx));
    const plain = details && tryJson(safe(JSON.stringify(details)));
    throw new GatewayError(code, {
      message: message === undefined ? undefined : safe(String(message)),
      details: isObject(plain) ? plain : undefined,
      isOperatorsMessage: true,
    });
  };
}

/** The answer of an `HTTPException`. It is known by its method, since middleware may bring its own copy of Hono. */
export function responseIn(thrown: unknown): Response | undefined {
  if (!(thrown instanceof Error) || !("getResponse" in thrown) || typeof thrown.getResponse !== "function")
    return undefined;
  const response: unknown = thrown.getResponse();
  return response instanceof Response ? response : undefined;
}

/** Middleware's own answer of 400 or more as an error, with the words and the fields that its body has. */
export async function refusalIn({ status, headers, body }: Response, ctx: RequestContext): Promise<GatewayError> {
  const { bytes } = await readPrefix(body, MAX_BODY, BODY_MS);
  const text = redact(fromUtf8(bytes), credentialsOf(ctx));
  const { message, fields } = parseError(parseBody(text), status);
  return new GatewayError(generalCode(status), {
    message: message || undefined,
    fields,
    headers: [...headers].filter(([name]) => !OF_THE_BODY.test(name)),
    isOperatorsMessage: true,
  });
}
