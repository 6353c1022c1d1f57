import { scanJson } from "../util/json-syntax.ts";
import { redact } from "../util/mask.ts";
import { mediaTypeOf } from "../util/media.ts";
import { decodeEntities } from "../util/text.ts";
import { exposureOf } from "./internals.ts";
import type { OriginError } from "./origin-error.ts";
import { DATABASE_NAME, DEBUG_NAME, DUMP_NAME, HOST_NAME, SECRET_NAME, TOKEN_NAME } from "./private-names.ts";
import { HTML } from "./read/index.ts";
import { foldName, isErrorText } from "./read/members.ts";
import type { Privacy } from "./scrub.ts";
import { unknownPart } from "./scrub.ts";

/** A text that is cut off ends within this many characters of its last whole token. */
const MAX_CUT_TOKEN = 6;
const XML_TOKEN =
  /<!\[CDATA\[([\s\S]*?)(?:\]\]>|$)|<!--([\s\S]*?)(?:-->|$)|<(\/?)([\w.:-]+)([^<>]*)>?|<[^<>]*>?|([^<]+)/g;

type Judge = (name: string, value: string) => string;

/** Decides what becomes of each text in an error that keeps its shape: it stays, is masked, or is blanked. */
function judgeFor(status: number, privacy: Privacy, isDump: boolean): Judge {
  const invalidInput = status === 400 || status === 422;
  // Under `password`, a validation error has a sentence or a code about the password, and not the password.
  const isComplaint = (value: string): boolean =>
    status < 500 &&
    !/^(bearer|basic) \S+$/i.test(value) &&
    (isErrorText(value.replaceAll("_", " ")) || (invalidInput && /[ \x80-\uffff]|^[a-z]+[_.][a-z_.]+$/.test(value)));
  return (name, value) => {
    if (value.trim() === "") return value;
    const isId = /^[\w.:-]{1,64}$/.test(value);
    if (DATABASE_NAME.test(name) || (DEBUG_NAME.test(name) && (isDump || !isId))) return "";
    if (isDump && (DUMP_NAME.test(name) || HOST_NAME.test(name))) return "";
    if ((SECRET_NAME.test(name) || (status >= 500 && TOKEN_NAME.test(name))) && !isComplaint(value)) return "";
    const safe = redact(value, privacy.secrets);
    const exposure = exposureOf(unknownPart(safe, privacy));
    // A token that is a member's whole value, or stands in a link, is one that the origin hands its caller.
    const handed =
      exposure === "token" &&
      status < 500 &&
      !/\s/.test(safe) &&
      (TOKEN_NAME.test(name) || /^(eyJ|https?:)/.test(safe));
    return exposure === "nothing" || handed ? safe : "";
  };
}

/** JSON with its unsafe values blanked and all else as it was written, or `undefined` if it is not JSON. */
function blankJson(text: string, complete: boolean, judge: Judge): string | undefined {
  const pieces: string[] = [];
  let [copied, scanned, depth, name] = [0, 0, 0, ""];
  /** Whether each open object has had a `type`, as a packed protobuf message has before its `debug`. */
  const typed: boolean[] = [];
  let dropping: { start: number; depth: number } | undefined;
  const replace = (start: number, end: number, replacement: string): void => {
    pieces.push(text.slice(copied, start), replacement);
    copied = end;
  };
  const fault = scanJson(text, ({ kind, start, end }) => {
    const member = name;
    [name, scanned] = ["", end];
    if (kind === "open") {
      const isDebug = DEBUG_NAME.test(member) && !(member === "debug" && typed[depth]);
      if (!dropping && (isDebug || DATABASE_NAME.test(member))) dropping = { start, depth };
      typed[++depth] = false;
    } else if (kind === "close") {
      if (dropping?.depth !== --depth) return;
      if (text.slice(dropping.start + 1, start).trim() !== "") replace(dropping.start + 1, start, "");
      dropping = undefined;
    } else if (kind !== "literal" && !dropping) {
      const inner = text.slice(start + 1, end - 1);
      const value = inner.includes("\\") ? String(JSON.parse(`"${inner}"`)) : inner;
      if (kind === "name") name = foldName(value);
      if (name === "type") typed[depth] = true;
      const safe = judge(kind === "name" ? "" : member, value);
      if (safe !== value) replace(start, end, JSON.stringify(safe));
    }
  });
  if (fault === undefined) return pieces.join("") + text.slice(copied);
  if (complete || fault < text.length - MAX_CUT_TOKEN) return undefined;
  // The value that was cut off is judged by its start.
  const tail = text.slice(scanned).replace(/^[\s,:]*"?/, "");
  const unsafe = dropping !== undefined || judge(name, tail) !== tail;
  return pieces.join("") + text.slice(copied, unsafe ? scanned - 1 : undefined);
}

function blankXml(text: string, judge: Judge): string {
  const open: string[] = [];
  let debugDepth = Number.POSITIVE_INFINITY;
  const judged = (name: string, raw: string, escaped: boolean): string => {
    const value = escaped ? decodeEntities(raw) : raw;
    const safe = open.length > debugDepth && value.trim() !== "" ? "" : judge(name, value);
    if (safe === value) return raw;
    return escaped ? safe.replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`) : safe;
  };
  return text.replace(
    XML_TOKEN,
    (token, cdata?: string, comment?: string, closing?: string, tag?: string, attributes = "", characters?: string) => {
      const inner = cdata ?? comment ?? characters;
      if (inner !== undefined)
        return token.replace(inner, () => judged(open.at(-1) ?? "", inner, characters !== undefined));
      if (tag === undefined) return token;
      if (closing) {
        open.pop();
        if (open.length < debugDepth) debugDepth = Number.POSITIVE_INFINITY;
        return token;
      }
      const name = foldName(tag.slice(tag.indexOf(":") + 1));
      // An element such as `OrderException` may be the error itself, so only a stack's children all go.
      if (!token.endsWith("/>") && open.push(name) && DEBUG_NAME.test(name) && !name.includes("exception"))
        debugDepth = Math.min(debugDepth, open.length);
      const safe = String(attributes).replace(
        /(?<=\s)([\w.:-]+)(\s?=\s?)(["'])(.*?)\3/gs,
        (whole, key: string, equals: string, quote: string, value: string) =>
          key.startsWith("xmlns") ? whole : key + equals + quote + judged(foldName(key), value, true) + quote,
      );
      return safe === attributes ? token : `<${tag}${safe}>`;
    },
  );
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
  const { status, complete } = failure;
  const start = text.trimStart().slice(0, 2000).toLowerCase();
  const type = mediaTypeOf(failure.headers.get("content-type"));
  const isXml =
    /^<[?\w]/.test(start) &&
    !/<(!doctype )?html[\s>]/.test(start) &&
    (/[/+]xml$/.test(type) || start.startsWith("<?xml") || !HTML.test(start));
  const blank = (isDump: boolean): string | undefined => {
    const judge = judgeFor(status, privacy, isDump);
    return isXml ? blankXml(text, judge) : /^[[{"]/.test(start) ? blankJson(text, complete, judge) : undefined;
  };
  const blanked = blank(false);
  if (blanked !== undefined)
    return blanked === text || blanked === redact(text, privacy.secrets) ? blanked : blank(true);

  const isPage = HTML.test(start) && (start.startsWith("<") || type.includes("html"));
  if (isPage && !acceptsHtml) return undefined;
  // Binary data with a zero byte near its start passes for UTF-16, and its own strings would then go unseen.
  const raw = failure.bytes.subarray(0, 2).includes(0) ? new TextDecoder().decode(failure.bytes) : "";
  if (raw && (exposureOf(raw) !== "nothing" || redact(raw, privacy.secrets) !== raw)) return undefined;
  const safe = redact(text, privacy.secrets);
  const judged = unknownPart(isPage ? pageContent(safe) : safe, privacy);
  // A page hands its reader tokens in its forms, so only text is held to that rule.
  const exposure = exposureOf(judged);
  return exposure === "nothing" || (isPage && exposure === "token") ? safe : undefined;
}
