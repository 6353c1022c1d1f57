import type { IncomingRequest } from "../../util/http/incoming.ts";
import type { JsonObject } from "../../util/json.ts";
import type { ErrorView } from "../error.ts";

export const PROTOCOLS = ["graphql", "jsonrpc", "trpc", "connect", "oauth"] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** Whether a protocol puts errors inside a 2xx. */
export function putsErrorsInSuccess(protocol: Protocol | undefined): protocol is "graphql" | "jsonrpc" | "trpc" {
  return protocol === "graphql" || protocol === "jsonrpc" || protocol === "trpc";
}

/** The most calls of one batch that get an error each. */
export const MAX_CALLS = 1000;

/** What a writer may need to know of the call that it refuses. */
interface RefusedCall extends Pick<IncomingRequest, "headers" | "pathname" | "search"> {
  /** The start of the body, for JSON-RPC alone. */
  body?: string;
}

export interface Written {
  body: string | ArrayBuffer | Uint8Array | null;
  type: string;
  /** Set where the protocol sends even an error with a status of its own. */
  status?: number;
  headers?: [name: string, value: string][];
}

export type ProtocolWriter = (view: ErrorView, call: RefusedCall) => Written;

/** The envelope's facts, for the member that a protocol leaves to applications. */
export function factsOf({ code, requestId, docUrl, details, fields }: ErrorView): JsonObject {
  return { ...details, errors: fields.length > 0 ? fields : undefined, code, request_id: requestId, doc_url: docUrl };
}
