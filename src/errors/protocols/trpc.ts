import { factsOf, type ProtocolWriter } from "./protocol.ts";

const MAX_BATCH = 100;
const JSON_LINES = "application/jsonl";
const NAMES: Record<number, string> = {
  400: "BAD_REQUEST",
  401: "UNAUTHORIZED",
  402: "PAYMENT_REQUIRED",
  403: "FORBIDDEN",
  404: "NOT_FOUND",
  405: "METHOD_NOT_SUPPORTED",
  408: "TIMEOUT",
  409: "CONFLICT",
  412: "PRECONDITION_FAILED",
  413: "PAYLOAD_TOO_LARGE",
  415: "UNSUPPORTED_MEDIA_TYPE",
  422: "UNPROCESSABLE_CONTENT",
  429: "TOO_MANY_REQUESTS",
  500: "INTERNAL_SERVER_ERROR",
  502: "BAD_GATEWAY",
  503: "SERVICE_UNAVAILABLE",
  504: "GATEWAY_TIMEOUT",
};

/** tRPC's number for a status: -32001 for 401, and so on. */
function numberOf(status: number): number {
  if (status >= 500) return -32603;
  return status === 400 || !NAMES[status] ? -32600 : -31600 - status;
}

/** Whether a tRPC server would stream its answer, which it then declares as plain JSON. */
export function asksForStream(headers: ReadonlyMap<string, string>): boolean {
  const asked = headers.get("trpc-accept");
  if (asked !== undefined) return asked === JSON_LINES;
  return (headers.get("accept") ?? "").split(",").some((type) => type.trim() === JSON_LINES);
}

export const trpc: ProtocolWriter = (view, { pathname, search, headers }) => {
  const { status, message } = view;
  const name = NAMES[status] ?? NAMES[status < 500 ? 400 : 500];
  const data = { ...factsOf(view), code: name, gateway_code: view.code, httpStatus: status };
  const shape = { message, code: numberOf(status), data };
  // A client with superjson reads `json`, and one without reads the rest.
  const answer = { error: { ...shape, json: shape } };
  // A client that streams takes one error for its whole batch, and so does any for a batch that is too long to list.
  const calls = /[?&]batch=1(&|$)/.test(search) && !asksForStream(headers) ? pathname.split(/,|%2c/i) : [];
  const isListed = calls.length > 0 && calls.length <= MAX_BATCH;
  return { body: JSON.stringify(isListed ? calls.map(() => answer) : answer), type: "application/json" };
};
