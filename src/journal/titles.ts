import { isId, isName } from "../paths/fold-ids.ts";
import { findingsIn } from "../rewrite/internals.ts";
import { MASK } from "../secrets/mask.ts";
import { truncate } from "../util/text.ts";

export const MAX_TITLE = 160;

const FRAME_LINE = /\n\s*(?:at |from \S+:\d|File "|#\d|goroutine |\.\.\. \d)|\sStack ?trace:/;
/** The words that lead from a message to its place in the code. */
const TO_PLACE = /\s(?:at|in) (?:async |new |file )?(?:\S+ (?=\())?\S*$/;

/** pydantic's first line only counts the faults. The first one's field and message follow, and then its input. */
const FAULT_BELOW = /(validation errors? for .+)\n(?:(\S.*)\n)? +(.+?)(?: [[(]type=.*)?$/m;
/** V8 repeats the input of `JSON.parse` and `RegExp` unescaped, so only the words around it show where it ends. */
const RAW_INPUT =
  /(?<=Unexpected token )'[\s\S]{1,10}', \.*"[\s\S]*?(?= is not valid JSON|$)|(?<=regular expression: )\/.*\/[a-z]*(?=: )/;

const ADDRESS = /\b([a-z][a-z\d+]{1,20}:\/\/)(?:[^\s/@]*@)?([\w.-]+)(?:[^\s"'<>]*[^\s"'<>.,:;)])?/gi;
const PATH =
  /(?:\bfile:\/\/|(?<![\w/]|module ['"][./]{0,20})\.{0,2})\/(?!\/)(?:[^\s"']*[^\s"'.,:;)])|\b[A-Z]:\\[^\s"']*/g;
/** An apostrophe inside a word is no quote. A text may have been cut before its closing quote. */
const QUOTED = /(?<![\p{L}\d\]])[bu]?(?:"(?:\\.|[^"\\])*(?:"|$)|['`‘].*?(?:['`’](?![\p{L}\d])|…$)|[“«„].*?[”»“])/gu;
/** After or before these, a quoted word is a name in the origin's code, and another name is another bug. */
const BEFORE_NAME =
  /(?:reading|setting|attribute|method|property|field|column|relation|table|constraint|database|schema|package|(?:module|import|export)(?: named?)?|variable|function|class|type|type\(s\) for \S+|index|argument|parameter|(?:for|array) key|KeyError|NameError: name|invoke|because):?[ (](?:'[^']+' (?:from|of|and) )?$/i;
const AFTER_NAME = /^ (?:object|is (?:required|not defined))/;
const NAME = /^[\w$.<>()[\]?!:\\-]{1,100}$/;
const MODULE = /^[\w@/.-]{1,100}$/;
/** Python quotes an exception's arguments, and those of an exception among them. A sentence there is its message. */
const BEFORE_MESSAGE = /(?:^|(?:Error|Exception):? ?)\((?:\d+, )?(?:["'].*\((?:\d+, )?)?$/;
/** Postgres's `Key (email)=(…)` and failing row, and an object as Ruby shows it. */
const DUMPED = /(?<=\)=\(|row contains \().+?(?=\)(?: [a-z]|\.?$)|$)|(?<=#<[\w:]{1,100} )[^>]+/g;

const WORD = /[\p{L}\d_@+-]+(?:\.[\p{L}\d_@+-]+)*/gu;
const NUMBER = /^[+-]?[\d.]+(?:\p{L}{1,3}[\d.]+){0,2}\p{L}{0,7}$/u;
const TERM =
  /^(?:utf-?8|base64|sha-?\d{1,3}|md5|s3|ipv[46]|oauth2|x509|v\d|(?:u?int|float)\d{1,2}|ora-\d{5}|e11000|err_\w+)$/i;
const BEFORE_STATUS = /(?:status(?: code)?|HTTP|responded with|Error|Exception):? \(?$/i;
const PLACEHOLDER = ":(?:n|id|path|value)\\b";
/** A date, an address or a list is one value, however many parts it has. */
const SERIES = new RegExp(`(${PLACEHOLDER})(?:(?:[,;] |[ ,:/-])?${PLACEHOLDER})+`, "g");
const WITH_UNIT = new RegExp(
  `${PLACEHOLDER}(?: (?:[mµn]?s|[kmg]i?b|(?:byte|millisecond|second|minute|hour|day)s?)\\b|( [a-z]+?)s?\\b)?`,
  "gi",
);

/** The first line, up to its first frame: frames differ from one deploy to the next. A line that ends in a colon goes on. */
export function firstLine(text: string): string {
  const [message = ""] = text.trim().split(FRAME_LINE, 1);
  const [line = ""] = message.replace(/:\s*\n\s*/g, ": ").split("\n", 1);
  const findings = /\s(?:at|in) /.test(line) ? findingsIn(line) : [];
  const ends = findings
    .filter(({ kind }) => kind === "stack")
    .map(({ start }) => line.slice(0, start + "at ".length).search(TO_PLACE));
  const end = ends.find((at) => at > 0);
  // Node opens an error's members after it, and Go marks a panic that was caught.
  return line
    .slice(0, end)
    .replace(/\s+/g, " ")
    .replace(/ \{$| \[recovered\]$|:? $|:$/, "");
}

function foldQuoted(line: string, field: string | undefined): string {
  return line.replace(QUOTED, (quoted: string, at: number) => {
    const inside = quoted.slice(1, -1);
    const before = line.slice(0, at);
    if (/^["'].* /.test(quoted) && BEFORE_MESSAGE.test(before))
      return quoted.charAt(0) + foldQuoted(inside, field) + quoted.slice(-1);
    const isInCode = BEFORE_NAME.test(before) || AFTER_NAME.test(line.slice(at + quoted.length));
    const shape = /(?:module|package) $/.test(before) ? MODULE : NAME;
    const isKept = shape.test(inside) && !inside.includes(MASK) && !/^[\d.-]+$/.test(inside);
    return isKept && (isInCode || field?.endsWith(inside)) ? quoted : ":value";
  });
}

function isStatusAt(at: number, line: string): boolean {
  if (at === 0) return /^\d{3} [A-Z]/.test(line);
  return BEFORE_STATUS.test(line.slice(0, at));
}

/** Whether a word with a digit is a class, or a name that `foldQuoted` has kept. */
function isNameInCode(word: string, before: string): boolean {
  const isQuoted = /["'`</]/.test(before) && /[a-z]\d$/i.test(word);
  return (isQuoted || /\.[A-Z]+[a-z]|^[A-Z]\w*[a-z]{4}$/.test(word)) && word.split(/[.-]/).every(isName);
}

function foldWord(word: string, at: number, line: string): string {
  if (/.@./.test(word)) return ":id";
  if (!/\d/.test(word)) return word.split(/[._-]/).some((part) => isId(part) && !isName(part)) ? ":id" : word;
  if (/^[1-5]\d\d$/.test(word) && isStatusAt(at, line)) return word;
  if (NUMBER.test(word)) return ":n";
  return TERM.test(word) || isNameInCode(word, line.charAt(at - 1)) ? word : ":id";
}

function joinFault(_: string, heading: string, path: string | undefined, message: string): string {
  const field = path?.replace(/(?:\.| -> )\d+\b/g, "");
  return [heading, field, message].filter(Boolean).join(": ");
}

/** The line that names a cause, less the values that differ from one request to the next. `field` is the one at fault. */
export function titleOf(text: string, field?: string): string {
  const joined = text.replace(RAW_INPUT, ":value").replace(FAULT_BELOW, joinFault);
  const unquoted = firstLine(joined).replace(/^(["'`])([^"'`]* [^"'`]*)\1$/, "$2");
  const line = foldQuoted(unquoted, field)
    .replace(ADDRESS, "$1$2")
    .replace(PATH, ":path")
    .replace(DUMPED, ":value")
    .replace(/[\w.@-]*\[redacted\][\w@-]*/g, ":value")
    .replace(WORD, foldWord)
    .replace(SERIES, "$1");
  return truncate(line, MAX_TITLE);
}

/** Equal for the titles of one cause. One value may be a number, an id or masked, and it decides the word after it. */
export function keyOf(title: string): string {
  return title.replace(WITH_UNIT, ":n$1");
}
