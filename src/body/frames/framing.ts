import { asksForStream } from "../../errors/protocols/trpc.ts";
import type { RoutedContext } from "../../request/context.ts";
import { isReadable } from "../../util/http/codings.ts";
import { isJsonLines, isJsonType, mediaTypeOf } from "../../util/http/media.ts";
import { EventStreamFraming } from "./event-stream.ts";
import { LengthPrefixedFraming } from "./length-prefixed.ts";
import { LineFraming } from "./lines.ts";
import { MultipartFraming } from "./multipart.ts";
import type { Framing } from "./reader.ts";

const LENGTH_PREFIXED = /^application\/(connect\+\w+|grpc(-web(-text)?)?(\+\w+)?)$/;

/** How an answer with these headers is cut into frames, or `undefined` if it is no stream. */
export function framingOf(headers: Headers, { route, request }: RoutedContext): Framing | undefined {
  if (!isReadable(headers.get("content-encoding"))) return undefined;
  const contentType = headers.get("content-type");
  const type = mediaTypeOf(contentType);
  if (type === "text/event-stream") return new EventStreamFraming();
  if (isJsonLines(type)) return new LineFraming();
  if (route.protocol === "trpc" && isJsonType(type) && asksForStream(request.headers)) return new LineFraming();
  if (route.protocol === "graphql" && type === "multipart/mixed") {
    const [, quoted, bare = "-"] = contentType?.match(/;\s*boundary\s*=\s*(?:"([^"]+)"|([^\s;]+))/i) ?? [];
    return new MultipartFraming(quoted ?? bare);
  }
  if (!LENGTH_PREFIXED.test(type)) return undefined;
  return new LengthPrefixedFraming({
    coding: headers.get("connect-content-encoding") ?? headers.get("grpc-encoding") ?? "",
    isBase64: type.includes("-text"),
    readsMessages: route.readCost !== undefined && type.endsWith("+json"),
  });
}
