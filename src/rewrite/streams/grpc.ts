import { decodeBase64, encodeBase64 } from "hono/utils/encode";
import { grpcMessageOf } from "../../errors/protocols/connect.ts";
import { Chunks } from "../../util/streams.ts";
import { percentDecode } from "../../util/text.ts";
import { fromUtf8, toUtf8 } from "../../util/utf8.ts";
import { AS_STATUS, type Cleaning, cleanMessage } from "../clean-errors.ts";
import { originalHeaders } from "../error-headers.ts";

// The tags of the fields of `google.rpc.Status`.
const CODE = 0x08;
const MESSAGE = 0x12;
const DETAIL = 0x1a;
const TRAILER = /^([\w.-]+):[ \t]*([^\0\r\n]*)$/gm;

/** The lines of a frame of trailers. */
export function trailersIn(text: string): Headers {
  const trailers = new Headers();
  for (const [, name = "", value = ""] of text.matchAll(TRAILER))
    trailers.append(name, value.replace(/[^ -~]+/g, encodeURIComponent));
  return trailers;
}

/** The message of a failed call, or `undefined` if these headers or trailers tell of none. */
export function grpcErrorIn(headers: Headers): string | undefined {
  const status = headers.get("grpc-status");
  if (status === null || status === "0") return undefined;
  return percentDecode(headers.get("grpc-message") ?? "") || `gRPC status ${status}`;
}

function readVarint(bytes: Uint8Array, from: number): { value: number; end: number } {
  let value = 0;
  let end = from;
  let byte = 0x80;
  while (byte >= 0x80) {
    byte = bytes[end] ?? 0;
    value += (byte % 0x80) * 0x80 ** (end - from);
    end++;
  }
  return { value, end };
}

function varintOf(value: number): number[] {
  return value < 0x80 ? [value] : [0x80 + (value % 0x80), ...varintOf(Math.floor(value / 0x80))];
}

function isHarmless(packed: Uint8Array, cleaning: Cleaning): boolean {
  // Its strings stand between tags and lengths, which are mostly control characters.
  const text = fromUtf8(packed).replace(/[^ -~]+/g, "\n");
  return !text.includes("DebugInfo") && cleanMessage(text, cleaning) === text;
}

/** A packed `google.rpc.Status` with its message cleaned, and without the details that show internals. */
function cleanStatus(status: Uint8Array, cleaning: Cleaning): Uint8Array {
  const kept = new Chunks();
  let at = 0;
  while (at < status.length) {
    const tag = status[at];
    if (tag !== CODE && tag !== MESSAGE && tag !== DETAIL) break;
    const { value, end: start } = readVarint(status, at + 1);
    const end = tag === CODE ? start : start + value;
    const content = status.subarray(start, end);
    if (tag === MESSAGE) {
      const message = toUtf8(cleanMessage(fromUtf8(content), cleaning));
      kept.add(Uint8Array.of(MESSAGE, ...varintOf(message.length)));
      kept.add(message);
    } else if (tag === CODE || isHarmless(content, cleaning)) {
      kept.add(status.subarray(at, end));
    }
    at = end;
  }
  return kept.bytes();
}

function cleanBinary(name: string, value: string, cleaning: Cleaning): string | undefined {
  const unpadded = value.replace(/=+$/, "");
  if (!/^[\d+/A-Za-z]*$/.test(unpadded) || unpadded.length % 4 === 1) return undefined;
  const packed = decodeBase64(unpadded);
  if (name !== "grpc-status-details-bin") return isHarmless(packed, cleaning) ? value : undefined;
  return encodeBase64(cleanStatus(packed, cleaning).slice().buffer).replace(/=+$/, "");
}

function cleanValue(name: string, value: string, cleaning: Cleaning): string | undefined {
  if (name.endsWith("-bin")) return cleanBinary(name, value, cleaning);
  if (name !== "grpc-message") return value;
  const message = percentDecode(value);
  const safe = cleanMessage(message, cleaning);
  return safe === message ? value : grpcMessageOf(safe);
}

/** The headers or trailers of a failed call, without their internals. */
export function cleanGrpcError(headers: Headers, cleaning: Cleaning): [string, string][] {
  const cleaned = new Headers();
  for (const [name, value] of headers) {
    const safe = cleanValue(name, value, cleaning);
    if (safe !== undefined) cleaned.append(name, safe);
  }
  return originalHeaders(cleaned, AS_STATUS, cleaning.privacy);
}
