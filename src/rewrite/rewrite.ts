import type { Catalog } from "../errors/catalog.ts";
import { type ErrorInit, type FieldError, GatewayError } from "../errors/error.ts";
import { isObject, type JsonObject } from "../util/json.ts";
import { type Classification, classify } from "./classify.ts";
import { isCloudflareStatus } from "./cloudflare.ts";
import { envelopeHeaders } from "./error-headers.ts";
import { extrasOf } from "./extras.ts";
import type { OriginError } from "./origin-error.ts";
import { noteFor } from "./origin-error.ts";
import { type ParsedError, parseError } from "./read/index.ts";
import { foldName } from "./read/members.ts";
import type { Privacy, ScrubOptions } from "./scrub.ts";
import { scrubFields, scrubJson, scrubText } from "./scrub.ts";

const SUMMARISED = 3;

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
  options: ScrubOptions,
): ErrorInit {
  const { privacy, keep } = options;
  const fields = scrubFields(parsed.fields, privacy);
  const own = scrubJson(parsed.details, { ...options, skip: parsed.used });
  const said = { status: sent, codes: [parsed.code, classified.code], message: parsed.message };
  const details: JsonObject = { ...extrasOf(parsed, said, privacy, keep), ...(isObject(own) ? own : {}) };
  const originCode = scrubText(classified.originCode, privacy);
  if (originCode !== undefined) details.origin_code = originCode;
  const upgradeUrl = sent === 402 ? scrubText(parsed.upgradeUrl, privacy) : undefined;
  if (upgradeUrl !== undefined) details.upgrade_url = upgradeUrl;
  return {
    message: scrubText(parsed.message, privacy) ?? summarise(fields),
    fields,
    details: Object.keys(details).length > 0 ? details : undefined,
  };
}

/** The body, if it may be an envelope and every part of it is safe. */
function passableBody({ json }: ParsedError, options: ScrubOptions): JsonObject | undefined {
  if (!isObject(json) || !("error" in json || "title" in json)) return undefined;
  return scrubJson(json, options) === json ? json : undefined;
}

/** Turns an origin's error into ours: it keeps what the caller needs and drops what they must not see. */
export function rewriteError(failure: OriginError, text: string, catalog: Catalog, privacy: Privacy): GatewayError {
  const sent = failure.status;
  const note = noteFor(text);
  // Its statuses for an origin that failed go the usual way, so that rules can match them.
  if (failure.fromCloudflare && !isCloudflareStatus(sent) && sent !== 504)
    return new GatewayError("bad_gateway", { note, origin: { sent, status: 502 } });
  // Cut-off JSON fails to parse by itself, but cut-off text would pass for a message.
  const parsed = parseError(failure.complete || /^\s*[[{]/.test(text) ? text : "", sent);
  if (scrubText(parsed.code, privacy) !== parsed.code) Object.assign(parsed, { code: undefined, envelope: undefined });
  const classified = classify(parsed, sent, catalog);
  const status = classified.status ?? catalog.entries("canonical").get(classified.code)?.status ?? sent;
  const speaks = sent < 500 && status < 500;
  const keep = catalog.options.keep && new Set(catalog.options.keep.map(foldName));
  const options = { privacy, keep, validation: parsed.fields.length > 0 };
  return new GatewayError(classified.code, {
    ...(speaks ? publicPartsOf(parsed, classified, sent, options) : undefined),
    headers: envelopeHeaders(failure.headers, sent, privacy),
    note,
    origin: {
      sent,
      status: classified.status,
      ownCode: classified.ownCode,
      headers: failure.headers,
      body: speaks && classified.status !== undefined ? passableBody(parsed, options) : undefined,
    },
  });
}
