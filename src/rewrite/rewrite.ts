import type { Catalog } from "../errors/catalog.ts";
import { type ErrorInit, type FieldError, GatewayError } from "../errors/error.ts";
import { isObject, type JsonObject } from "../util/json.ts";
import { charsetOf } from "../util/media.ts";
import { decodeText } from "../util/text.ts";
import { type Classification, classify } from "./classify.ts";
import { isCloudflareStatus } from "./cloudflare.ts";
import { keptHeaders } from "./error-headers.ts";
import { type ParsedError, parseError } from "./read/index.ts";
import { scrubFields, scrubJson, scrubText } from "./scrub.ts";

export interface OriginError {
  status: number;
  headers: Headers;
  /** The start of the body, with its content coding undone. */
  bytes: Uint8Array;
  complete: boolean;
  /** Cloudflare answered in the origin's place. */
  fromCloudflare?: boolean;
}

const SUMMARISED = 3;

function textOf({ bytes, headers }: OriginError): string {
  const prolog = bytes[0] === 0x3c ? String.fromCharCode(...bytes.subarray(0, 100)) : "";
  const charset = charsetOf(headers.get("content-type")) ?? prolog.match(/encoding=["']([\w-]+)/)?.[1];
  const text = decodeText(bytes, charset);
  if (text !== undefined) return text;
  // With any sound multi-byte character in it, this is UTF-8 with a stray byte and not a legacy code page.
  const lossy = new TextDecoder().decode(bytes);
  return /[\x80-\ufffc]/.test(lossy) ? lossy : (decodeText(bytes, "windows-1252") ?? "");
}

/** A message for an origin that gave only a list of faults. */
function summarise(fields: FieldError[]): string | undefined {
  const sentences = fields.slice(0, SUMMARISED).map(({ path, message }) => (path ? `${path}: ${message}` : message));
  if (fields.length > SUMMARISED) sentences.push(`and ${fields.length - SUMMARISED} more`);
  return sentences.join("; ") || undefined;
}

/** What a 4xx says that the caller may see. */
function publicPartsOf(
  parsed: ParsedError,
  classified: Classification,
  sent: number,
  secrets: readonly string[],
): ErrorInit {
  const fields = scrubFields(parsed.fields, secrets);
  const own = scrubJson(parsed.details, { secrets, validation: fields.length > 0, skip: parsed.used });
  const details: JsonObject = isObject(own) ? { ...own } : {};
  const originCode = scrubText(classified.originCode, secrets);
  if (originCode !== undefined) details.origin_code = originCode;
  const upgradeUrl = sent === 402 ? scrubText(parsed.upgradeUrl, secrets) : undefined;
  if (upgradeUrl !== undefined) details.upgrade_url = upgradeUrl;
  return {
    message: scrubText(parsed.message, secrets) ?? summarise(fields),
    fields,
    details: Object.keys(details).length > 0 ? details : undefined,
  };
}

/** The body, if it may be an envelope and every part of it is safe. */
function passableBody({ json, fields }: ParsedError, secrets: readonly string[]): JsonObject | undefined {
  if (!isObject(json) || !("error" in json || "title" in json)) return undefined;
  return scrubJson(json, { secrets, validation: fields.length > 0 }) === json ? json : undefined;
}

/** Turns an origin's error into ours: it keeps what the caller needs and drops what they must not see. */
export function rewriteError(failure: OriginError, catalog: Catalog, secrets: readonly string[]): GatewayError {
  const sent = failure.status;
  const text = textOf(failure);
  // Its 52x statuses go the usual way, so that rules can match them.
  if (failure.fromCloudflare && !isCloudflareStatus(sent))
    return new GatewayError("bad_gateway", { note: pageText(text), origin: { sent, status: 502 } });
  // Cut-off JSON fails to parse by itself, but cut-off text would pass for a message.
  const parsed = parseError(failure.complete || /^\s*[[{]/.test(text) ? text : "", sent);
  if (scrubText(parsed.code, secrets) !== parsed.code) Object.assign(parsed, { code: undefined, envelope: undefined });
  const classified = classify(parsed, sent, catalog);
  const status = classified.status ?? catalog.entries("canonical").get(classified.code)?.status ?? sent;
  const speaks = sent < 500 && status < 500;
  return new GatewayError(classified.code, {
    ...(speaks ? publicPartsOf(parsed, classified, sent, secrets) : undefined),
    headers: keptHeaders(failure.headers, sent, secrets),
    // A page's words come after its styles, so the markup would fill the log line.
    note: /^\s*<(!doctype|html)/i.test(text) ? pageText(text) : text,
    origin: {
      sent,
      status: classified.status,
      ownCode: classified.ownCode,
      body: speaks && classified.status !== undefined ? passableBody(parsed, secrets) : undefined,
    },
  });
}

function pageText(page: string): string {
  return page
    .replace(/<(style|script)[\s\S]*?(?:<\/\1>|$)|<[^<>]*>/gi, " ")
    .replace(/(?:\s|&nbsp;)+/g, " ")
    .trim();
}
