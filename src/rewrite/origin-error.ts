import { charsetOf } from "../util/http/media.ts";
import { decodeEntities, decodeText } from "../util/text.ts";
import { fromUtf8 } from "../util/utf8.ts";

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
  const lossy = fromUtf8(bytes);
  return /[\x80-\ufffc]/.test(lossy) ? lossy : (decodeText(bytes, "windows-1252") ?? "");
}

/** Far more than a log line keeps, and so no secret that it shows is cut in half. */
const MAX_NOTE = 8000;

/** A page's words come after its styles, so its markup would fill the line. */
function wordsOf(page: string): string {
  return page
    .replace(/<(style|script)[\s\S]*?(?:<\/\1>|$)|<[^<>]*>/gi, " ")
    .replace(/(?:\s|&nbsp;)+/g, " ")
    .trim();
}

/** What the log is to quote, once that is masked. Entities are decoded last, so that what they spell is no markup. */
export function noteFor(text: string): string {
  const words = /^\s*<(!doctype|html|br\b|pre\b|h1\b)/i.test(text) ? wordsOf(text) : text;
  return words.includes("&") ? decodeEntities(words.slice(0, MAX_NOTE)) : words;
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
