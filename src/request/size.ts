import { type GatewayError, refusal } from "../errors/error.ts";
import type { Step } from "./context.ts";
import type { IncomingRequest } from "./incoming.ts";

export function tooLarge(maxBytes: number, advice = ""): GatewayError {
  const message = `The request body is larger than ${maxBytes} bytes.${advice}`;
  return refusal("request_too_large", { message, details: { max_bytes: maxBytes } });
}

/** The length of the body, or `undefined` where only reading it will tell. */
export function declaredLength({ body, headers }: IncomingRequest): number | undefined {
  if (!body) return 0;
  const length = headers.get("content-length") ?? "";
  return /^\d+$/.test(length) && !headers.has("transfer-encoding") ? Number(length) : undefined;
}

/** Judges the body by its headers alone. */
export const declaredSize: Step = (c, next) => {
  const { request, route } = c.get("gatewayContext");
  const length = declaredLength(request);
  if (length !== 0 && (request.method === "GET" || request.method === "HEAD")) {
    const message = `A ${request.method} request with a body cannot be forwarded. Send it without one, or use POST.`;
    throw refusal("bad_request", { message });
  }
  if (length !== undefined && length > route.maxBody) throw tooLarge(route.maxBody);
  return next();
};
