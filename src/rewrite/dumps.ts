import { isList, isObject, isString } from "../util/json.ts";
import { showsInternals } from "./internals.ts";
import { exposureTo, type Privacy } from "./privacy.ts";
import { BUG_CLASS, CLASS_NAME } from "./private-names.ts";
import { CONTAINER } from "./read/envelope-words.ts";
import { foldName, type Members } from "./read/members.ts";

/**
 * An object that a server wrote out whole: an exception, a driver's error, or diagnostics such as a failed check of its
 * own answer. No list of bad members keeps up with those, so they keep only what is known to be for the caller.
 */
export type Dump = "exception" | "driver" | "diagnostics";

/** What an exception carries for its developers: a stack, or the call of an HTTP client that failed. */
const DEBUG_DATA = ["stack", "stacktrace", "trace", "traceback", "backtrace", "frames", "config", "timings"];
const DRIVER_SIGN =
  /^(sql(state|message)?|routine|syscall|transferencoding|(driver|native)error|keypattern|validatorkey|clientversion|(entity|model)class)$/;
/** As `member.inner`, what an SDK's error holds of its call to another server, and an ORM's of its query. */
const CALL_PART =
  /^(\$|response)metadata\.httpstatus|headers?\.(date|server)$|^\w*response\.headers?$|^(config|options)\.(headers|baseurl|duplex)$/;
const QUERY_PART = /^(query|statement|command)\.(args|values|params|bindings)$|^(node|criteria|query|options)\.where$/;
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

function signOf(name: string, value: unknown, hasDebugData: boolean, privacy: Privacy): Dump | undefined {
  const text = isList(value) ? value[0] : value;
  if (DRIVER_SIGN.test(name)) return "driver";
  if (isObject(value)) {
    const parts = Object.keys(value).map((inner) => `${name}.${foldName(inner)}`);
    if (parts.some((part) => CALL_PART.test(part))) return "exception";
    if (parts.some((part) => QUERY_PART.test(part))) return "driver";
  }
  if (!isString(text)) return undefined;
  // Whatever stands beside a statement is a part of it, such as its bound values.
  if (/^(query|statement)$/.test(name)) return exposureTo(text, privacy) === "internals" ? "driver" : undefined;
  if (PLACE.test(name)) return /^(response|output)$/.test(text) ? "diagnostics" : undefined;
  // A packed `google.rpc.DebugInfo` has its stack in base64, where no pattern sees it.
  if (name === "type") return text.endsWith("DebugInfo") ? "diagnostics" : undefined;
  if (name === "severity") return /^(ERROR|FATAL)$/.test(text) ? "driver" : undefined;
  if (name === "file") return showsInternals(text) ? "exception" : undefined;
  if ((CLASS_MEMBER.test(name) || WORDS.test(name)) && RESPONSE_CHECK.test(text.slice(0, 100))) return "diagnostics";
  if (!CLASS_MEMBER.test(name) || !CLASS_NAME.test(text)) return undefined;
  if (BUG_CLASS.test(text)) return "driver";
  return hasDebugData || text === "SyntaxError" || showsInternals(text) ? "exception" : undefined;
}

/** What an object shows itself to be. `isComplaint` tells a field of such a name from a sign. */
export function dumpIn(members: Members, privacy: Privacy, isComplaint: (value: unknown) => boolean): Dump | undefined {
  let found: Dump | undefined;
  // A stack alone is no sign: an application may add one to an error whose other members are for the caller.
  const hasDebugData = DEBUG_DATA.some((name) => members.has(name) && !isEmpty(members.get(name)));
  for (const [name, value] of members) {
    const sign = isEmpty(value) ? undefined : signOf(name, value, hasDebugData, privacy);
    // Many APIs give their own errors a severity. Postgres has a code of five characters beside it.
    const isOwnSeverity = name === "severity" && !/^\d[\dA-Z]{4}$/.test(String(members.get("code")));
    if (sign === "diagnostics") return sign;
    if (sign && found !== "driver" && !isOwnSeverity && (name === "validatorkey" || !isComplaint(value))) found = sign;
  }
  return found;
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
