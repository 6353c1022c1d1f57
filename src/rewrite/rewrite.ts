import type { Catalog } from "../errors/catalog.ts";
import { type ErrorInit, type FieldError, GatewayError } from "../errors/error.ts";
import { redact } from "../secrets/mask.ts";
import { asObject, isObject, isString, type JsonObject } from "../util/json.ts";
import { withoutEscapes } from "../util/text.ts";
import { byRule, type Classification, classify } from "./classify.ts";
import { isCloudflareStatus } from "./cloudflare.ts";
import { envelopeHeaders } from "./error-headers.ts";
import { extrasOf } from "./extras.ts";
import { findingsIn } from "./internals.ts";
import { noteFor, type OriginError } from "./origin-error.ts";
import { type Privacy, unknownPart } from "./privacy.ts";
import { readCause } from "./read/cause.ts";
import { type ParsedError, parseBody, parseError } from "./read/index.ts";
import { foldName } from "./read/members.ts";
import { type ScrubOptions, scrubFields, scrubJson, scrubMessage, scrubText } from "./scrub.ts";
import { type Survey, survey, withoutDumps } from "./survey.ts";

const SUMMARISED = 3;
const MAX_CREDENTIALS = 20;

/** A message for an origin that gave only a list of faults. */
function summarise(fields: FieldError[]): string | undefined {
  const sentences = fields.slice(0, SUMMARISED).map(({ path, message }) => (path ? `${path}: ${message}` : message));
  if (fields.length > SUMMARISED) sentences.push(`and ${fields.length - SUMMARISED} more`);
  return sentences.join("; ") || undefined;
}

/** The origin's message, unless it is a dump of a type or of an exception and the fields say it better. */
function messageFor({ message }: ParsedError, fields: FieldError[], privacy: Privacy): string | undefined {
  if (message === undefined) return summarise(fields);
  const isDump = fields.length > 0 && (/^\{|└─/.test(message) || scrubText(message, privacy) === undefined);
  if (isDump) return summarise(fields);
  return scrubMessage(message, privacy) ?? summarise(fields);
}

/** What a 4xx says that the caller may see. */
function publicPartsOf(parsed: ParsedError, chosen: Classification, sent: number, options: ScrubOptions): ErrorInit {
  const { privacy } = options;
  const fields = scrubFields(parsed.fields, privacy);
  const own = scrubJson(parsed.details, { ...options, skip: parsed.used });
  const envelope = { status: sent, codes: [parsed.code, chosen.code], message: parsed.message };
  const details: JsonObject = { ...extrasOf(parsed, envelope, options), ...asObject(own) };
  const originCode = scrubText(chosen.originCode, privacy);
  if (originCode !== undefined) details.origin_code = originCode;
  const upgradeUrl = sent === 402 ? scrubText(parsed.upgradeUrl, privacy) : undefined;
  if (upgradeUrl !== undefined) details.upgrade_url = upgradeUrl;
  return {
    message: messageFor(parsed, fields, privacy),
    fields,
    details: Object.keys(details).length > 0 ? details : undefined,
  };
}

/** The body, if it may be an envelope and every part of it is safe. */
function passableBody({ json }: ParsedError, options: ScrubOptions): JsonObject | undefined {
  if (!isObject(json) || !("error" in json || "title" in json)) return undefined;
  return scrubJson(json, options) === json ? json : undefined;
}

function removedKinds(text: string, { drops, privacy }: Survey): string[] {
  const start = unknownPart(withoutEscapes(text.slice(0, 4000)), privacy);
  const byText = findingsIn(start).map(({ kind }) => kind);
  const byName = [...drops.values()].flatMap((reasons) => [...reasons.values()]);
  return [...new Set([...byText, ...byName])];
}

/** The secrets that an error has as members, which its words may repeat. */
function credentialsIn({ drops }: Survey): string[] {
  const values = [...drops].flatMap(([node, reasons]) =>
    [...reasons].map(([key, reason]) => reason === "credential" && asObject(node)[key]),
  );
  return values.filter(isString).slice(0, MAX_CREDENTIALS);
}

/** Turns an origin's error into ours: it keeps what the caller needs and drops what they must not see. */
export function rewriteError(failure: OriginError, text: string, catalog: Catalog, known: Privacy): GatewayError {
  const sent = failure.status;
  const note = noteFor(text);
  // Its statuses for an origin that failed go the usual way, so that rules can match them.
  if (failure.fromCloudflare && !isCloudflareStatus(sent) && sent !== 504)
    return new GatewayError("bad_gateway", { note, origin: { sent, status: 502 } });
  // Cut-off JSON fails to parse by itself, but cut-off text would pass for a message.
  const json = parseBody(failure.complete || /^\s*[[{]/.test(text) ? text : "");
  const keep = catalog.options.keep && new Set(catalog.options.keep.map(foldName));
  const found = survey(json, sent, known);
  const { privacy } = found;
  const read = (body: unknown): ParsedError => {
    const error = parseError(body, sent);
    return scrubText(error.code, privacy) === error.code ? error : { ...error, code: undefined, envelope: undefined };
  };
  const pruned = withoutDumps(json, found, keep);
  const parsed = read(pruned);
  // An operator's rule may match words that the caller is not to see.
  const classified = byRule(pruned === json ? parsed : read(json), sent, catalog) ?? classify(parsed, sent, catalog);
  const status = classified.status ?? catalog.entries("canonical").get(classified.code)?.status ?? sent;
  const keepsWords = sent < 500 && status < 500;
  const options = { privacy, keep, validation: parsed.fields.length > 0 };
  return new GatewayError(classified.code, {
    ...(keepsWords ? publicPartsOf(parsed, classified, sent, options) : undefined),
    headers: envelopeHeaders(failure.headers, sent, privacy),
    note,
    origin: {
      sent,
      status: classified.status,
      ownCode: classified.ownCode,
      areFieldsGuessed: parsed.areFieldsGuessed,
      headers: failure.headers,
      removed: () => removedKinds(text, found),
      cause: () => redact(readCause(text, sent) ?? "", credentialsIn(found)),
      body: keepsWords && classified.status !== undefined ? passableBody(parsed, options) : undefined,
    },
  });
}
