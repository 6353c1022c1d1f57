import { type Protocol, putsErrorsInSuccess } from "../../errors/protocols/protocol.ts";
import type { StreamEvent } from "../../util/http/stream-event.ts";
import { asObject, isString, tryJson } from "../../util/json.ts";
import { type Span, spanAt, withFiniteNumbers } from "../../util/json-edit.ts";
import { findBatchErrors, firstErrorIn } from "../batch-errors.ts";
import { type Cleaning, cleanPlainError, cleanProtocolErrors } from "../clean-errors.ts";
import { cleanGrpcError, grpcErrorIn, trailersIn } from "./grpc.ts";
import { errorInBatchLine, isBatchHead } from "./trpc.ts";

const CONTROL_NAME = /^(ping|heartbeat|keep-?alive|connected|complete|return|done|end)$/;
const CONTROL_DATA = /^(|\[DONE\]|\{\}|\{"type": ?"ping"\}|\{"hasNext": ?(true|false)\})$/;
const MAX_CONTROL_LENGTH = 24;
/** An MCP server tells of a call's progress, and asks its client things, whether or not the call then fails. */
const SERVERS_OWN_MESSAGE = /^\{(?:"(?:jsonrpc|id)": ?[^,{]{1,80}, ?){0,2}"method":/;

export interface EventError {
  /** The first error that the event has, as JSON. */
  said: string;
  /** How many calls it answers with an error. */
  count: number;
  /** There is work that was done beside the error, as in a partial GraphQL answer. */
  hasResult: boolean;
  /** The event's text without its internals. */
  clean(cleaning: Cleaning): string;
}

function trailersError(text: string): EventError | undefined {
  const trailers = trailersIn(text);
  const message = grpcErrorIn(trailers);
  if (message === undefined) return undefined;
  const clean = (cleaning: Cleaning): string =>
    cleanGrpcError(trailers, cleaning)
      .map(([name, value]) => `${name}: ${value}\r\n`)
      .join("");
  return { said: JSON.stringify(message), count: 1, hasResult: false, clean };
}

/** An event that is an error as a whole. */
function plainError(text: string): EventError {
  const json = withFiniteNumbers(text);
  const { start, end } = spanAt(json, ["error"]) ?? {};
  const said = tryJson(json) === undefined ? JSON.stringify(text) : json.slice(start, end);
  return { said, count: 1, hasResult: false, clean: (cleaning) => cleanPlainError(text, cleaning) };
}

function looksLikeError(text: string): boolean {
  // Most events are never parsed.
  if (!/(?:error|failed)"/i.test(text)) return false;
  const { error, type } = asObject(tryJson(withFiniteNumbers(text)));
  const isEmpty = typeof error === "object" && Object.keys(error ?? {}).length === 0;
  return (Boolean(error) && !isEmpty) || (isString(type) && /(error|failed)$/i.test(type));
}

function trpcError({ name, text }: StreamEvent): EventError | undefined {
  const whole: Span = { name: "", start: 0, end: text.length };
  const span = name === "serialized-error" ? whole : errorInBatchLine(text);
  if (!span) return undefined;
  const clean = (cleaning: Cleaning): string => cleanProtocolErrors(text, [span], "trpc", cleaning);
  return { said: text.slice(span.start, span.end), count: 1, hasResult: false, clean };
}

function batchError(text: string, protocol: Protocol): EventError | undefined {
  const errors = findBatchErrors(text, protocol);
  if (!errors) return undefined;
  return {
    said: firstErrorIn(text, errors),
    count: errors.count,
    hasResult: !errors.isAllErrors,
    clean: (cleaning) => cleanProtocolErrors(text, errors.members, protocol, cleaning),
  };
}

function protocolError(event: StreamEvent, protocol: Protocol): EventError | undefined {
  if (protocol !== "trpc") return batchError(event.text, protocol);
  // A subscription's events are the procedure's own values. A line may be the whole answer of a server that does not stream.
  return trpcError(event) ?? (event.format === "line" ? batchError(event.text, protocol) : undefined);
}

/** The error that an event is or holds, if any. */
export function errorIn(event: StreamEvent, protocol: Protocol | undefined): EventError | undefined {
  const { format, name, text } = event;
  if (format === "trailers") return trailersError(text);
  if (format === "message") return undefined;
  if (format === "end" || format === "stray" || !putsErrorsInSuccess(protocol))
    return name === "error" || looksLikeError(text) ? plainError(text) : undefined;
  return protocolError(event, protocol) ?? (name === "error" ? plainError(text) : undefined);
}

interface StreamProtocol {
  protocol?: Protocol;
  isMcp?: boolean;
}

/** Whether an event that is no error only keeps the stream going or ends it, and so is nothing that a caller pays for. */
export function isControl({ format, name, text }: StreamEvent, { protocol, isMcp }: StreamProtocol): boolean {
  if (format === "message") return false;
  if (format === "end" || format === "trailers") return true;
  if (name !== undefined && CONTROL_NAME.test(name)) return true;
  if (isMcp && SERVERS_OWN_MESSAGE.test(text)) return true;
  if (protocol === "trpc" && format === "line") return isBatchHead(text);
  return text.length <= MAX_CONTROL_LENGTH && CONTROL_DATA.test(text);
}
