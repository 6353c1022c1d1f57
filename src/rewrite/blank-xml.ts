import { decodeEntities } from "../util/text.ts";
import { masked, type Privacy } from "./privacy.ts";
import { DATABASE_NAME, DEBUG_NAME, DUMP_NAME, HOST_NAME, holdsSecret, TRACE_ID } from "./private-names.ts";
import { foldName, isInvalidInput } from "./read/members.ts";
import { scrubInPlace } from "./scrub.ts";
import { isComplaintText } from "./survey.ts";

const XML_TOKEN =
  /<!\[CDATA\[([\s\S]*?)(?:\]\]>|$)|<!--([\s\S]*?)(?:-->|$)|<(\/?)([\w.:-]+)([^<>]*)>?|<[^<>]*>?|([^<]+)/g;
const ATTRIBUTE = /(?<=\s)([\w.:-]+)(\s?=\s?)(["'])(.*?)\3/gs;

/** Whether a value goes for the name that it stands under. */
function isPrivate(name: string, value: string, status: number, isDump: boolean): boolean {
  const isComplaint = (isLikely: boolean): boolean => status < 500 && isComplaintText(value, isLikely);
  const isDebug = DEBUG_NAME.test(name) && (isDump || !TRACE_ID.test(value));
  const isOfDump = isDump && (DUMP_NAME.test(name) || HOST_NAME.test(name));
  if ((isDebug || isOfDump || DATABASE_NAME.test(name)) && !isComplaint(false)) return true;
  return holdsSecret(name, status) && !isComplaint(isInvalidInput(status));
}

function blankBy(text: string, status: number, privacy: Privacy, isDump: boolean): string {
  const open: string[] = [];
  let debugDepth = Number.POSITIVE_INFINITY;
  const scrubbed = (name: string, raw: string, escaped: boolean): string => {
    const value = escaped ? decodeEntities(raw) : raw;
    if (value.trim() === "") return raw;
    const isBlanked = open.length > debugDepth || isPrivate(name, value, status, isDump);
    const safe = isBlanked ? "" : scrubInPlace(name, value, status, privacy);
    if (safe === value) return raw;
    return escaped ? safe.replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`) : safe;
  };
  const scrubAttribute = (whole: string, key: string, equals: string, quote: string, value: string): string =>
    key.startsWith("xmlns") ? whole : key + equals + quote + scrubbed(foldName(key), value, true) + quote;
  const scrubToken = (token: string, ...groups: (string | undefined)[]): string => {
    const [cdata, comment, closing, tag, attributes = "", characters] = groups;
    const inner = cdata ?? comment ?? characters;
    if (inner !== undefined)
      return token.replace(inner, () => scrubbed(open.at(-1) ?? "", inner, characters !== undefined));
    if (tag === undefined) return token;
    if (closing) {
      open.pop();
      if (open.length < debugDepth) debugDepth = Number.POSITIVE_INFINITY;
      return token;
    }
    if (!token.endsWith("/>")) {
      const name = foldName(tag.slice(tag.indexOf(":") + 1));
      open.push(name);
      // An element such as `OrderException` may be the error itself, so only a stack's children all go.
      if (DEBUG_NAME.test(name) && !name.includes("exception")) debugDepth = Math.min(debugDepth, open.length);
    }
    const safe = attributes.replace(ATTRIBUTE, scrubAttribute);
    return safe === attributes ? token : `<${tag}${safe}>`;
  };
  return text.replace(XML_TOKEN, scrubToken);
}

/** XML with its unsafe values blanked. Once one has gone, so do those that only make sense beside it. */
export function blankXml(text: string, status: number, privacy: Privacy): string {
  const blanked = blankBy(text, status, privacy, false);
  if (blanked === text || blanked === masked(text, privacy)) return blanked;
  return blankBy(text, status, privacy, true);
}
