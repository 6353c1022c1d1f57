import { charsetOf } from "../util/http/media.ts";
import { decodeText } from "../util/text.ts";

export interface OriginError {
  status: number;
  headers: Headers;
  /** The start of the body, with its content coding undone. */
  bytes: Uint8Array;
  complete: boolean;
  /** Cloudflare answered in the origin's place. */
  fromCloudflare?: boolean;
}

/** The body as text, in whatever encoding it came. */
export function textOf({ bytes, headers }: OriginError): string {
  const prolog = bytes[0] === 0x3c ? String.fromCharCode(...bytes.subarray(0, 100)) : "";
  const charset = charsetOf(headers.get("content-type")) ?? prolog.match(/encoding=["']([\w-]+)/)?.[1];
  const text = decodeText(bytes, charset);
  if (text !== undefined) return text;
  // With any sound multi-byte character in it, this is UTF-8 with a stray byte and not a legacy code page.
  const lossy = new TextDecoder().decode(bytes);
  return /[\x80-\ufffc]/.test(lossy) ? lossy : (decodeText(bytes, "windows-1252") ?? "");
}

/** What the log is to quote. A page's words come after its styles, so its markup would fill the line. */
export function noteFor(text: string): string {
  if (!/^\s*<(!doctype|html)/i.test(text)) return text;
  return text
    .replace(/<(style|script)[\s\S]*?(?:<\/\1>|$)|<[^<>]*>/gi, " ")
    .replace(/(?:\s|&nbsp;)+/g, " ")
    .trim();
}

const REQUEST_ID_HEADERS =
  "x-request-id request-id x-correlation-id x-amzn-requestid x-amz-request-id x-ms-request-id".split(" ");

/** The id that the origin gave the request, in a header or in its error. One that only repeats ours is none. */
export function originRequestId(headers: Headers, text: string, ours: string): string | undefined {
  for (const name of REQUEST_ID_HEADERS) {
    const id = headers.get(name);
    if (id && id !== ours) return id;
  }
  const id = text.match(/["<]request_?id(?:"\s{0,9}:\s{0,9}"|>)([^"<]{1,200})/i)?.[1];
  return id === ours ? undefined : id;
}
