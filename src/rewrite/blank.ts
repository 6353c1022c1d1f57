import { mediaTypeOf } from "../util/http/media.ts";
import { fromUtf8 } from "../util/utf8.ts";
import { blankJson, closedJson } from "./blank-json.ts";
import { blankXml } from "./blank-xml.ts";
import { exposureOf } from "./internals.ts";
import type { OriginError } from "./origin-error.ts";
import { exposureTo, masked, type Privacy } from "./privacy.ts";
import { HTML } from "./read/index.ts";
import { withLineBreaks } from "./read/plain-words.ts";

/** For the start of a longer text, the result only shows whether anything would have to change. */
function blankJsonStart(text: string, { status, complete }: OriginError, privacy: Privacy): string | undefined {
  const json = complete ? text : closedJson(text);
  const blanked = json === undefined ? undefined : blankJson(json, status, privacy);
  return blanked !== undefined && blanked === json ? text : blanked;
}

/** A page's words, scripts and comments. Its own links to scripts and styles look like paths of files, and are not. */
function pageContent(page: string): string {
  return page.replace(/<style[\s\S]*?(?:<\/style>|$)|\s(?:src|href|action)=(?:"[^"]*"|'[^']*')/gi, " ");
}

/**
 * An error's text as a caller that takes no envelope may see it: the very same text if it shows no internals, or the
 * same shape with those values blanked. `undefined` means that only an envelope will do.
 */
export function withoutInternals(
  failure: OriginError,
  text: string,
  privacy: Privacy,
  acceptsHtml: boolean,
): string | undefined {
  const start = text.trimStart().slice(0, 2000).toLowerCase();
  const type = mediaTypeOf(failure.headers.get("content-type"));
  const isXml =
    /^<[?\w]/.test(start) &&
    !/<(!doctype )?html[\s>]/.test(start) &&
    (/[/+]xml$/.test(type) || start.startsWith("<?xml") || !HTML.test(start));
  if (isXml) return blankXml(text, failure.status, privacy);
  const blanked = /^[[{"]/.test(start) ? blankJsonStart(text, failure, privacy) : undefined;
  if (blanked !== undefined) return blanked;

  const isPage = HTML.test(withLineBreaks(start)) && (start.startsWith("<") || type.includes("html"));
  if (isPage && !acceptsHtml) return undefined;
  // Binary data with a zero byte near its start passes for UTF-16, and its own strings would then go unseen.
  const raw = failure.bytes.subarray(0, 2).includes(0) ? fromUtf8(failure.bytes) : "";
  if (raw && (exposureOf(raw) !== "nothing" || masked(raw, privacy) !== raw)) return undefined;
  const safe = masked(text, privacy);
  // A page hands its reader tokens in its forms, so only text is held to that rule.
  const exposure = exposureTo(isPage ? pageContent(safe) : safe, privacy);
  return exposure === "nothing" || (isPage && exposure === "token") ? safe : undefined;
}
