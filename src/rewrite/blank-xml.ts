import { SECRET_NAME, TOKEN_NAME } from "../secrets/names.ts";
import { decodeEntities } from "../util/text.ts";
import { judgeText } from "./judge.ts";
import type { Privacy } from "./privacy.ts";
import { masked } from "./privacy.ts";
import { DATABASE_NAME, DEBUG_NAME, DUMP_NAME, HOST_NAME } from "./private-names.ts";
import { foldName } from "./read/members.ts";
import { isComplaintText } from "./survey.ts";

const XML_TOKEN =
  /<!\[CDATA\[([\s\S]*?)(?:\]\]>|$)|<!--([\s\S]*?)(?:-->|$)|<(\/?)([\w.:-]+)([^<>]*)>?|<[^<>]*>?|([^<]+)/g;

type Judge = (name: string, value: string) => string;

function judgeFor(status: number, privacy: Privacy, isDump: boolean): Judge {
  const isComplaint = (value: string, isLikely: boolean): boolean =>
    status < 500 && isComplaintText(value, isLikely && (status === 400 || status === 422));
  return (name, value) => {
    if (value.trim() === "") return value;
    const isDebug = DEBUG_NAME.test(name) && (isDump || !/^[\w.:-]{1,64}$/.test(value));
    const isOfDump = isDump && (DUMP_NAME.test(name) || HOST_NAME.test(name));
    if ((isDebug || isOfDump || DATABASE_NAME.test(name)) && !isComplaint(value, false)) return "";
    if ((SECRET_NAME.test(name) || (status >= 500 && TOKEN_NAME.test(name))) && !isComplaint(value, true)) return "";
    return judgeText(name, value, status, privacy);
  };
}

function blankBy(text: string, judge: Judge): string {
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

/** XML with its unsafe values blanked. Once one has gone, so do those that only make sense beside it. */
export function blankXml(text: string, status: number, privacy: Privacy): string {
  const blanked = blankBy(text, judgeFor(status, privacy, false));
  return blanked === text || blanked === masked(text, privacy)
    ? blanked
    : blankBy(text, judgeFor(status, privacy, true));
}
