import type { GatewayVariable } from "../config/middleware.ts";
import type { RequestContext } from "./context.ts";

/** What a user's own code is told of a request. They are copies, so that it can change nothing that a guard judged. */
export function userViewOf({ selection, caller }: RequestContext): Pick<GatewayVariable, "params" | "caller"> {
  const identity = caller?.identity;
  return {
    params: Object.fromEntries(selection.params),
    caller: identity && {
      account: identity.account,
      keyId: identity.keyId,
      scopes: [...identity.scopes],
      plan: caller.planName,
    },
  };
}

/** The request with another body, or with none. */
export function requestWith({ url, method, headers, cf }: Request, body: ReadableStream | null): Request {
  // The standard asks for `duplex` beside a stream.
  const init = { method, headers, cf, body, duplex: "half" };
  return new Request(url, init);
}
