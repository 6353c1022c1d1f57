import { parseAccept } from "hono/utils/accept";
import type { JsonObject } from "../util/json.ts";
import { truncate } from "../util/text.ts";
import { type Catalog, type Dialect, entryType, generalMessage } from "./catalog.ts";
import { type ErrorView, type GatewayError, MAX_FIELDS, MAX_MESSAGE } from "./error.ts";
import { phraseOf, typeOf } from "./status.ts";
import { WRITERS } from "./writers.ts";

const JSON_RANGE = /^(application\/(problem\+json|json|\*)|\*\/\*)$/;

export interface RenderOptions {
  catalog: Catalog;
  dialect: Dialect;
  requestId: string;
  /** The gateway's public URL, for links to its own catalog page. */
  baseUrl: string;
}

interface Rendered extends Pick<ErrorView, "status" | "code" | "message"> {
  body: JsonObject;
}

/** The configured dialect, unless `Accept` ranks problem+json first or above plain JSON. */
export function negotiate(accept: string | undefined, configured: Dialect): Dialect {
  if (!accept || !/problem\+json/i.test(accept)) return configured;
  const ranges = parseAccept(accept.toLowerCase()).filter(({ type, q }) => q > 0 && JSON_RANGE.test(type));
  const [best] = ranges.sort((a, b) => b.q - a.q || Number(a.type.endsWith("*")) - Number(b.type.endsWith("*")));
  return best?.type === "application/problem+json" ? "problem" : configured;
}

export function viewOf(
  { code: id, facts }: GatewayError,
  { catalog, dialect, requestId, baseUrl }: RenderOptions,
): ErrorView {
  const { origin } = facts;
  const entry = origin?.ownCode ? undefined : catalog.entries(dialect).get(id);
  const keepsStatus = !entry || dialect === "canonical" || dialect === "problem";
  const status = (keepsStatus ? origin?.status : undefined) ?? entry?.status ?? Number(id.slice("http_".length));
  const code = entry?.code ?? id;
  const { docsUrl = `${baseUrl}/_gateway/errors`, upgradeUrl } = catalog.options;
  const words = entry?.reworded && !origin && !facts.isOperatorsMessage ? undefined : facts.message;
  const offer = status === 402 && upgradeUrl !== undefined && facts.details?.upgrade_url === undefined;
  return {
    status,
    type: entry ? entryType(entry, status) : typeOf(status, id),
    code,
    title: entry?.flatName ?? phraseOf(status),
    message: truncate(words ?? entry?.message ?? generalMessage(status), MAX_MESSAGE),
    fields: (facts.fields ?? []).slice(0, MAX_FIELDS).map((field) => ({
      path: truncate(field.path, MAX_MESSAGE),
      message: truncate(field.message, MAX_MESSAGE),
      code: field.code,
      in: field.in,
    })),
    details: offer ? { ...facts.details, upgrade_url: upgradeUrl } : facts.details,
    docUrl: `${docsUrl}#${code}`,
    requestId,
  };
}

export function render(error: GatewayError, options: RenderOptions): Rendered {
  const view = viewOf(error, options);
  const writer = WRITERS[options.dialect];
  const { origin } = error.facts;
  const kept = origin?.body && origin.sent === view.status ? writer.keep(origin.body, view) : undefined;
  return { status: view.status, code: view.code, message: view.message, body: kept ?? writer.write(view) };
}
