import { isList, isObject, isString } from "../util/json.ts";
import { showsInternals } from "./internals.ts";
import type { Privacy } from "./privacy.ts";
import { BUG_CLASS, CLASS_NAME } from "./private-names.ts";
import { CONTAINER } from "./read/envelope-words.ts";
import { readTree } from "./read/field-tree.ts";
import { firstText, type Members, membersOf, nameList } from "./read/members.ts";

/**
 * An object that a server wrote out whole: an exception, a driver's error, or diagnostics such as a failed check of its
 * own answer. No list of bad members keeps up with those, so they keep only what is known to be for the caller.
 */
export type Dump = "exception" | "driver" | "diagnostics";

/** What an exception carries for its developers: a stack, or the call of an HTTP client that failed. */
const DEBUG_DATA = nameList("stack stacktrace trace traceback backtrace frames config timings modelclass");
const DRIVER_SIGN =
  /^(sql(state|message)?|routine|syscall|(driver|native)error|keypattern|validatorkey|clientversion)$/;
const HTTP_DATE = /^\w{3}, .{20} GMT$/;
const REDIS_COMMAND = /^([hm]?[gs]et(all|ex|nx)?|[sxz]add|[lr]p(ush|op)|h?incr(by)?|h?del|expire|eval(sha)?|auth)$/i;
/** An inner member with a value that only a library writes, such as another server's `Date` header. */
const INNER_SIGNS = [
  { outer: /^(\$|response)metadata$/, inner: "httpstatuscode", value: /^\d{3}$/ },
  { outer: /headers?$/, inner: "date", value: HTTP_DATE },
  { outer: /^(config|options)$/, inner: "duplex", value: /^half$/ },
  { outer: /^node$/, inner: "kind", value: /QueryNode$/ },
  { outer: /^command$/, inner: "name", value: REDIS_COMMAND },
];
/** Where a library's error holds its call or its query. An API's own error may have any one of these. */
const HOLDS_CALL = /^(request|\w*response|config|options|query|criteria|command)$/;
const CALL_PARTS = nameList("headers header baseurl where args bindings");
const STATEMENT_START = /^\s*(select|insert|update|delete|with|call|exec|match|merge|query|mutation)\b/i;
const PLACEHOLDER = /\$1\b|[(,=:] ?(\?|%s|[$@:][a-z])/i;
const BESIDE_STATEMENT = nameList("params parameters values args bindings variables result");
const CLASS_MEMBER = /^(name|class(name)?|exception(class|type|name)?)$/;
const PLACE = /^(on|in|source|location|loc|target|part)$/;
const RESPONSE_CHECK = /\b(response|output)[ _]?(validation|serialization|does(n't| not) match)/i;

const WORDS = /^(message|msg|error|errormessage|errordescription|title|statusmessage)$/;
const MORE_WORDS = /^(description|reason|detail|summary)$/;
const CODES =
  /code$|^(status|httpstatus|type|kind|tag|timestamp|id|jsonrpc|(request|trace|correlation|error)id|docurl|retryafter|on)$/;
const PLACES = /^(path|field|param|property|pointer|loc|locations?|in|method)$/;
/** Where an application puts facts for its caller. What is inside is judged on its own. */
const PAYLOAD = /^(data|details|extensions|json|zoderror|raw)$/;

function hasInnerSign(name: string, object: unknown): boolean {
  return INNER_SIGNS.some(({ outer, inner, value }) => {
    const held = outer.test(name) ? membersOf(object).get(inner) : undefined;
    return typeof held !== "object" && value.test(String(held));
  });
}

function holdsCall(name: string, value: unknown): boolean {
  if (!HOLDS_CALL.test(name) || !CALL_PARTS.some((part) => membersOf(value).has(part))) return false;
  // A tree of field errors may have the same names, but its leaves are sentences.
  const { fields, foreign } = readTree(value);
  return foreign || fields.some(({ message }) => !/[ \x80-\uffff]/.test(message));
}

/** A sentence may start with "Select" too, so this takes two more signs. */
function isServersStatement(text: string, members: Members, { sent }: Privacy): boolean {
  if (!STATEMENT_START.test(text)) return false;
  const signs = [PLACEHOLDER.test(text), showsInternals(text), BESIDE_STATEMENT.some((name) => members.has(name))];
  return signs.filter(Boolean).length >= 2 && !sent?.includes(text);
}

function signOf(name: string, value: unknown, members: Members, privacy: Privacy): Dump | undefined {
  const text = isList(value) ? value[0] : value;
  if (DRIVER_SIGN.test(name) || (name === "entityclass" && members.has("criteria"))) return "driver";
  if (isObject(value)) return hasInnerSign(name, value) ? "exception" : undefined;
  if (!isString(text)) return undefined;
  if (/^(query|statement|text|command)$/.test(name))
    return isServersStatement(text, members, privacy) ? "driver" : undefined;
  // The object is itself another server's headers.
  if (name === "date") return HTTP_DATE.test(text) && members.has("contenttype") ? "driver" : undefined;
  if (PLACE.test(name)) return /^(response|output)$/.test(text) ? "diagnostics" : undefined;
  // A packed `google.rpc.DebugInfo` has its stack in base64, where no pattern sees it.
  if (name === "type") return text.endsWith("DebugInfo") ? "diagnostics" : undefined;
  if (name === "severity") return /^(ERROR|FATAL)$/.test(text) ? "driver" : undefined;
  if (name === "file") return showsInternals(text) ? "exception" : undefined;
  if ((CLASS_MEMBER.test(name) || WORDS.test(name)) && RESPONSE_CHECK.test(text.slice(0, 100))) return "diagnostics";
  if (!CLASS_MEMBER.test(name) || !CLASS_NAME.test(text)) return undefined;
  if (BUG_CLASS.test(text)) return "driver";
  // A stack alone is no sign: an application may add one to an error whose other members are for the caller.
  const hasDebugData = DEBUG_DATA.some((debug) => members.has(debug) && !isEmpty(members.get(debug)));
  return hasDebugData || text === "SyntaxError" || showsInternals(text) ? "exception" : undefined;
}

/** What an object shows itself to be. `isComplaint` tells a field of such a name from a sign. */
export function dumpIn(members: Members, privacy: Privacy, isComplaint: (value: unknown) => boolean): Dump | undefined {
  let found: Dump | undefined;
  let calls = 0;
  for (const [name, value] of members) {
    if (isObject(value) && holdsCall(name, value)) calls++;
    const sign = isEmpty(value) ? undefined : signOf(name, value, members, privacy);
    // Many APIs give their own errors a severity. Postgres has a code of five characters beside it.
    const isOwnSeverity = name === "severity" && !/^\d[\dA-Z]{4}$/.test(String(members.get("code")));
    if (sign === "diagnostics") return sign;
    if (sign && found !== "driver" && !isOwnSeverity && (name === "validatorkey" || !isComplaint(value))) found = sign;
  }
  if (found || calls === 0) return found;
  // One part of a call needs a second sign: another part, or an exception's class.
  return calls > 1 || CLASS_NAME.test(firstText(members, ["name"]) ?? "") ? "exception" : undefined;
}

export function isEmpty(value: unknown): boolean {
  if (isList(value)) return value.length === 0;
  if (isObject(value)) return Object.keys(value).length === 0;
  return value === "" || value === null || typeof value === "boolean";
}

/** Whether a member of a dump is its message, its code or its fields. */
export function isForCaller(dump: Dump, name: string, value: unknown): boolean {
  const isClass = isString(value) && CLASS_NAME.test(value);
  if (WORDS.test(name) || CODES.test(name)) return !isClass && (name === "error" || !isObject(value));
  if (dump === "diagnostics") return false;
  if (PLACES.test(name)) return true;
  // A driver's `fields` has the values that it was given.
  if (CONTAINER.test(name)) return dump === "exception" || name !== "fields" || isList(value);
  return dump === "exception" && (MORE_WORDS.test(name) || PAYLOAD.test(name));
}
