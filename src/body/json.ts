import { refusal, unsupportedType } from "../errors/error.ts";
import type { RequestContext, RoutedContext } from "../request/context.ts";
import { decompress, isIdentity } from "../util/http/codings.ts";
import { charsetOf, isJsonType, type JsonBody, mediaTypeOf } from "../util/http/media.ts";
import { positionIn, scanJson } from "../util/json-syntax.ts";
import { decodeText } from "../util/text.ts";
import { MAX_HELD_BYTES, tooLarge } from "./size.ts";

const MAX_DEPTH = 64;
/** A compressed body may inflate to this size even where `maxBody` is lower. */
const MIN_INFLATED_BYTES = 8 * 1024 * 1024;
// Parsed JSON can take twenty times the room of its text, so bytes alone do not bound it.
const MAX_VALUES = 1_000_000;
/** Above this many values, validation stops at the first fault: a list of them all could outgrow the isolate. */
const MAX_LISTED_VALUES = 20_000;

function closingQuote(text: string, opening: number): number {
  let index = opening + 1;
  while (index < text.length && text[index] !== '"') index += text[index] === "\\" ? 2 : 1;
  return index;
}

/** Counts values and checks the depth without building anything. */
function measure(text: string): number {
  let depth = 0;
  let values = 1;
  for (let index = 0; index < text.length; index++) {
    switch (text[index]) {
      case '"':
        index = closingQuote(text, index);
        break;
      case ",":
        values++;
        break;
      case "]":
      case "}":
        depth--;
        break;
      case "[":
      case "{":
        values++;
        depth++;
    }
    if (depth > MAX_DEPTH)
      throw refusal("invalid_json", { message: `The JSON is nested more than ${MAX_DEPTH} levels deep.` });
  }
  return values;
}

/** Whether a check will need the body. Forms and files are never read, so they stream. */
export function readsBody({ route, request }: RoutedContext): boolean {
  if (!route.validate?.json && !route.operation?.takesBody) return false;
  return isJsonType(mediaTypeOf(request.headers.get("content-type")));
}

/** The held body without its `Content-Encoding`, for an OpenAPI operation. */
export async function decodedBody(ctx: RequestContext): Promise<Uint8Array | undefined> {
  const { request, route } = ctx;
  const body = ctx.body.bytes;
  const coding = request.headers.get("content-encoding") ?? "";
  if (!body || isIdentity(coding)) return body;
  const cap = Math.min(Math.max(route.maxBody, MIN_INFLATED_BYTES), MAX_HELD_BYTES);
  const decoded = await decompress(body, coding, cap + 1);
  if (!decoded) throw refusal("unsupported_media_type", { message: "Use gzip, deflate, br or no Content-Encoding." });
  if (decoded.bytes.length > cap) throw tooLarge(cap, " That counts its size once it is decompressed.");
  if (!decoded.complete) throw refusal("invalid_json", { message: "The request body could not be decompressed." });
  return decoded.bytes;
}

/** Parses the held body, or its `decoded` form, for a check. The bytes themselves go to the origin as they came. */
export function parseJsonBody(ctx: RequestContext, decoded?: Uint8Array): JsonBody {
  const { request, route } = ctx;
  const body = decoded ?? ctx.body.bytes ?? new Uint8Array();
  const contentType = request.headers.get("content-type");
  if (!isJsonType(mediaTypeOf(contentType))) throw unsupportedType(["application/json"]);
  if (!decoded && !isIdentity(request.headers.get("content-encoding")))
    throw refusal("unsupported_media_type", { message: "Send the body without a Content-Encoding." });
  if (body.length === 0)
    throw refusal("invalid_json", { message: "The request body is empty, and JSON was expected." });
  const text = decodeText(body, charsetOf(contentType));
  if (text === undefined) {
    throw refusal("invalid_json", {
      message: "The request body is not UTF-8. Save it as UTF-8, or name its charset in Content-Type.",
    });
  }
  const values = measure(text);
  if (values > MAX_VALUES) {
    const details = { max_bytes: route.maxBody, max_values: MAX_VALUES };
    throw refusal("request_too_large", { message: `The JSON has more than ${MAX_VALUES} values.`, details });
  }
  try {
    return { value: JSON.parse(text), values, listsAllFaults: values <= MAX_LISTED_VALUES };
  } catch {
    // The parser's own message quotes the body, which may hold a password.
    const place = positionIn(text, scanJson(text) ?? 0);
    throw refusal("invalid_json", { message: `The request body is not valid JSON: see ${place}.` });
  }
}
