import { mediaTypeOf } from "../../util/http/media.ts";
import { toUtf8 } from "../../util/utf8.ts";
import type { ProtocolWriter } from "./protocol.ts";

type Status = [name: string, number: number];

const INVALID: Status = ["invalid_argument", 3];
const INTERNAL: Status = ["internal", 13];
const STATUSES: Record<number, Status> = {
  401: ["unauthenticated", 16],
  402: ["failed_precondition", 9],
  403: ["permission_denied", 7],
  404: ["unimplemented", 12],
  405: ["unimplemented", 12],
  408: ["deadline_exceeded", 4],
  409: ["aborted", 10],
  413: ["resource_exhausted", 8],
  429: ["resource_exhausted", 8],
  502: ["unavailable", 14],
  503: ["unavailable", 14],
  504: ["deadline_exceeded", 4],
};
// The flags of a frame, in Connect and in gRPC-web.
export const COMPRESSED = 0x01;
export const END_OF_STREAM = 0x02;
export const TRAILERS = 0x80;
export const PREFIX_BYTES = 5;

export function frameOf(flags: number, text: string): Uint8Array {
  const payload = toUtf8(text);
  const frame = new Uint8Array(PREFIX_BYTES + payload.length);
  frame[0] = flags;
  new DataView(frame.buffer).setUint32(1, payload.length);
  frame.set(payload, PREFIX_BYTES);
  return frame;
}

/** A message as `grpc-message` spells it. */
export function grpcMessageOf(message: string): string {
  return message.toWellFormed().replace(/[^ -$&-~]+/g, encodeURIComponent);
}

/** Its clients show a response's headers as the error's metadata, so they find the request id there. */
export const connect: ProtocolWriter = ({ status, message, code, requestId }, { headers }) => {
  const [name, number] = STATUSES[status] ?? (status < 500 ? INVALID : INTERNAL);
  const type = mediaTypeOf(headers.get("content-type"));
  if (/^application\/grpc(-web(-text)?)?(\+\w+)?$/.test(type)) {
    return {
      status: 200,
      type,
      body: null,
      headers: [
        ["grpc-status", String(number)],
        ["grpc-message", grpcMessageOf(message)],
      ],
    };
  }
  const error = { code: name, message, gateway_code: code, request_id: requestId };
  if (/^application\/connect\+\w+$/.test(type))
    return { status: 200, type, body: frameOf(END_OF_STREAM, JSON.stringify({ error })) };
  return { type: "application/json", body: JSON.stringify(error) };
};
