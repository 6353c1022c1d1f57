import { type FieldError, MAX_FIELDS, MAX_MESSAGE } from "../errors/error.ts";
import { SECRET_NAME, TOKEN_NAME } from "../secrets/names.ts";
import { isList, isObject, isString, type JsonObject } from "../util/json.ts";
import { truncate } from "../util/text.ts";
import { cleanPart } from "./clean-part.ts";
import { exposureTo, masked, type Privacy, unknownPart } from "./privacy.ts";
import { DATABASE_NAME, DEBUG_NAME, REJECTED_NAME } from "./private-names.ts";
import { foldName, MAX_DEPTH } from "./read/members.ts";
import { plainWords } from "./read/plain-words.ts";

const MAX_VALUES = 1000;
/** A token is no use cut short, so a member that `errors.keep` names may be this long. */
const MAX_KEPT = 8192;
const MESSAGE_NAME = /message$|^(msg|errors?|err|detail|description|errordescription|reason|title|faultstring|)$/;
/** Only 500 characters of a text can leave in an envelope, but a dump may give itself away later than that. */
const EXAMINED = 2000;

/** The text without the request's own secrets, or `undefined` if it shows internals. */
export function scrubText(text: string | undefined, privacy: Privacy): string | undefined {
  if (text === undefined) return undefined;
  const safe = masked(text, privacy);
  return exposureTo(safe.slice(0, EXAMINED), privacy) === "nothing" ? truncate(safe, MAX_MESSAGE) : undefined;
}

/** The same for words that a person is to read: as plain text, and cut short where they show internals. */
export function scrubMessage(text: string, privacy: Privacy): string | undefined {
  const plain = plainWords(text);
  const whole = scrubText(plain, privacy);
  if (whole !== undefined) return whole;
  const safe = masked(plain, privacy).slice(0, EXAMINED);
  return scrubText(cleanPart(safe, unknownPart(safe, privacy)), privacy);
}

/** What becomes of one text in an error that keeps its shape: it stays, is masked, is cut short, or is blanked. */
export function scrubInPlace(name: string, text: string, status: number, privacy: Privacy): string {
  if (text.trim() === "") return text;
  const safe = masked(text, privacy);
  const exposure = exposureTo(safe, privacy);
  if (exposure === "nothing") return safe;
  if (status >= 500) return "";
  // A token that is a member's whole value, or stands in a link, is one that the origin hands its caller.
  const isHanded = exposure === "token" && !/\s/.test(safe) && (TOKEN_NAME.test(name) || /^(eyJ|https?:)/.test(safe));
  if (isHanded) return safe;
  const part = MESSAGE_NAME.test(name) ? cleanPart(safe, unknownPart(safe, privacy)) : undefined;
  return part !== undefined && exposureTo(part, privacy) === "nothing" ? part : "";
}

/** A field keeps its place even when its words must go. */
export function scrubFields(fields: FieldError[], privacy: Privacy): FieldError[] {
  return fields.map((field) => ({
    path: scrubText(field.path, privacy)?.replace(/^\[redacted\]$/, "") ?? "",
    message: scrubMessage(field.message.trim(), privacy) || "Invalid value",
    code: scrubText(field.code, privacy),
    in: field.in,
  }));
}

export interface ScrubOptions {
  privacy: Privacy;
  /** The value belongs to a validation error, so it may hold the rejected input. */
  validation: boolean;
  /** Folded names of members that stay although they look private. */
  keep?: ReadonlySet<string>;
  /** Says which members go, beyond those that always do. */
  alsoDrop?(name: string, value: unknown, parent: JsonObject): boolean;
  skip?: ReadonlySet<unknown>;
}

function isPrivate(name: string): boolean {
  return DEBUG_NAME.test(name) || DATABASE_NAME.test(name) || SECRET_NAME.test(name) || TOKEN_NAME.test(name);
}

/** A copy without whatever is unsafe or past a bound. It is the very same value if nothing had to go. */
export function scrubJson(root: unknown, { privacy, validation, keep, alsoDrop, skip }: ScrubOptions): unknown {
  let budget = MAX_VALUES;
  const keptText = (text: string): string | undefined => {
    const safe = masked(text, privacy);
    return safe.length > MAX_KEPT || exposureTo(safe, privacy) === "internals" ? undefined : safe;
  };
  const visit = (value: unknown, depth: number, kept: boolean): unknown => {
    budget--;
    if (budget < 0 || depth > MAX_DEPTH || skip?.has(value)) return undefined;
    if (isString(value)) return kept ? keptText(value) : scrubText(value, privacy);
    if (isList(value)) {
      const items = value.slice(0, MAX_FIELDS).map((item) => visit(item, depth + 1, kept));
      const same = items.length === value.length && items.every((item, index) => item === value[index]);
      return same ? value : items.filter((item) => item !== undefined);
    }
    if (!isObject(value)) return value;
    const entries = Object.entries(value);
    const members = entries.slice(0, MAX_VALUES).flatMap(([name, member]): [string, unknown][] => {
      const folded = foldName(name);
      const named = keep?.has(folded) === true;
      if (budget < 0) return [];
      const unwanted = isPrivate(folded) || (validation && REJECTED_NAME.test(folded));
      if (!named && (unwanted || alsoDrop?.(folded, member, value))) return [];
      const safe = scrubText(name, privacy) === name ? visit(member, depth + 1, named) : undefined;
      return safe === undefined ? [] : [[name, safe]];
    });
    if (members.length === entries.length && members.every(([name, member]) => member === value[name])) return value;
    return members.length > 0 ? Object.fromEntries(members) : undefined;
  };
  return visit(root, 0, false);
}
