import { type FieldError, MAX_FIELDS } from "../errors/error.ts";
import { ERROR_TYPES } from "../errors/status.ts";
import { asObject, isList, isObject, isString, type JsonObject, tryJson } from "../util/json.ts";
import { CLASS_NAME, DUMP_NAME, ECHO_NAME, HOST_NAME, VALIDATED_NAME } from "./private-names.ts";
import { isEnvelopeWord } from "./read/envelope-words.ts";
import type { ParsedError } from "./read/index.ts";
import { firstText, foldName, isInvalidInput, MAX_DEPTH, membersOf, nameList } from "./read/members.ts";
import { isErrorItems, isStatusPhrase } from "./read/summary.ts";
import { type ScrubOptions, scrubJson } from "./scrub.ts";

/** Objects that only wrap the error. Their members count as the body's own. */
const WRAPPER = /^(error|fault|detail|apierror|errorresponse|odata\.error)$/;
/** These wrap it in tRPC and SOAP alone. */
const INNER_WRAPPER = /^(json|body)$/;
const ERROR_LIST = /^(errors?|messages?|problems)$/;
/** What a field error says of itself, and the envelope's own entry for it repeats. */
const FIELD_MEMBER =
  /^(loc|locations?(type)?|in|on|source|(instance|data|property|field|schema)?path|(json)?pointer|fields?|fieldname|param(eter)?(name)?|property(name)?|attr(ibute)?|keys?|name|label|members?(names)?|(default|error)?messages?|msg|detail|description|problem|issue|reason|errors?|title|(error)?codes?|keyword|rule|constraints?|type|kind|children|nestederrors|data)$/;
/** Even where one of these is empty or an id, a `file` or a `table` beside it is the server's own. */
const DUMP_SIGNS = nameList("stack stacktrace stackTrace StackTrace stack_trace trace exception sql routine syscall");
const PRIVATE_ADDRESS = /^(10\.\d+|127\.\d+|192\.168|172\.(1[6-9]|2\d|3[01]))\.\d+\.\d+$/;

/** What the envelope says without the extra members. */
interface Envelope {
  status: number;
  /** The codes and the message, as the origin wrote them. */
  codes: (string | undefined)[];
  message: string | undefined;
}

function isStated(name: string, value: unknown, { status, codes, message }: Envelope, fields: FieldError[]): boolean {
  if (name === "requestid" || (name === "upgradeurl" && status === 402)) return true;
  if (value === null || value === "") return isEnvelopeWord(name) || name === "param";
  if (typeof value === "boolean") return /^(success|ok|error|iserror|isboom)$/.test(name);
  if (isList(value) || isObject(value)) return Object.keys(value).length === 0 && isEnvelopeWord(name);
  const text = String(value).trim();
  if (text === String(status)) return /status|code|^error$/.test(name);
  if (codes.includes(text) && /code|^err|^(type|reason|status|name)$/.test(name)) return true;
  if (!isString(value)) return false;
  if (text === message || (text.includes(" ") && message?.includes(text))) return true;
  if (fields.some((field) => field.message === text || (field.path === text && /^(param|field|argument)/.test(name))))
    return true;
  if (name === "type") return text === "about:blank" || ERROR_TYPES.some((type) => type === text);
  if (name === "docurl") return codes.some((code) => text.endsWith(`#${code}`));
  return isEnvelopeWord(name) && (isStatusPhrase(text, status) || /^validation failed$/i.test(text));
}

/** One of a list of errors: its message, and the members that the envelope lacks. */
interface Item {
  label: JsonObject;
  rest: JsonObject;
}

/** A member that all `count` items have alike stands under its own name. Others stay with their items, in `origin_errors`. */
function merged(items: Item[], count: number): JsonObject {
  const candidates = items.length === count ? Object.entries(items[0]?.rest ?? {}) : [];
  const agreed = candidates.filter(([name, value]) => items.every(({ rest }) => isSameJson(rest[name], value)));
  const apart = items.filter(({ rest }) => Object.keys(rest).length > agreed.length);
  const shared = Object.fromEntries(agreed);
  if (apart.length === 0) return shared;
  return { ...shared, origin_errors: apart.map(({ label, rest }) => ({ ...label, ...rest })) };
}

function isSameJson(one: unknown, other: unknown, depth = 0): boolean {
  if (one === other) return true;
  if (depth > MAX_DEPTH || !one || !other || typeof one !== "object" || typeof other !== "object") return false;
  const ours = Object.entries(one);
  const theirs = new Map(Object.entries(other));
  return ours.length === theirs.size && ours.every(([name, value]) => isSameJson(value, theirs.get(name), depth + 1));
}

/** The members of an origin's error that its envelope does not say otherwise, before they are scrubbed. */
function unsaidMembers(parsed: ParsedError, envelope: Envelope, keep?: ReadonlySet<string>): JsonObject {
  const { json, fields, details, used } = parsed;
  const found = new Map<string, unknown>();
  const items: Item[] = [];
  let itemCount = 0;
  const unsaid = (node: JsonObject): [string, unknown][] =>
    Object.entries(node).filter(([name, value]) => !isStated(foldName(name), value, envelope, fields));

  const takeList = (list: unknown[]): void => {
    const isFieldList = used?.has(list) === true;
    for (const entry of list.slice(0, MAX_FIELDS)) {
      itemCount++;
      const item = isObject(entry) ? entry : { message: entry };
      const wanted = (name: string): boolean =>
        keep?.has(name) ||
        !(ECHO_NAME.test(name) || (isFieldList && (FIELD_MEMBER.test(name) || VALIDATED_NAME.test(name))));
      const members = Object.entries(item).filter(([name]) => wanted(foldName(name)));
      const rest = unsaid(Object.fromEntries(members));
      if (rest.length === 0) continue;
      const message = firstText(membersOf(item), nameList("message msg detail title"));
      items.push({ label: message === undefined ? {} : { message }, rest: Object.fromEntries(rest) });
    }
  };
  const take = (node: JsonObject, depth: number): void => {
    for (const [name, value] of unsaid(node)) {
      const folded = foldName(name);
      const wraps =
        WRAPPER.test(folded) ||
        (INNER_WRAPPER.test(folded) && Object.keys(node).length <= 2 && (depth > 0 || "Fault" in Object(value)));
      const isErrorList =
        isList(value) && (used?.has(value) || ERROR_LIST.test(folded) || (folded === "data" && isErrorItems(value)));
      if (isErrorList) {
        // A list that was read as a tree of fields has the fields' names for members.
        if (!used?.has(value) || value.some((item) => firstText(membersOf(item), nameList("message msg detail code"))))
          takeList(value);
      } else if (value === details || used?.has(value)) continue;
      else if (wraps && isObject(value) && depth < MAX_DEPTH) take(value, depth + 1);
      // Beside field errors, a validator's `data` and `params` are the input that it was given.
      else if (depth === 0 && fields.length > 0 && /^(data|params)$/.test(folded) && !keep?.has(folded)) continue;
      else if (!found.has(name)) found.set(name, value);
    }
  };
  if (isObject(json) && !used?.has(json)) take(json, 0);
  else if (isList(json)) take({ errors: json }, 0);
  // `errors` is the envelope's own list of field errors.
  const { errors, ...members } = { ...merged(items, itemCount), ...Object.fromEntries(found) };
  return errors === undefined ? members : { origin_errors: errors, ...members };
}

/** What else a 4xx holds that its caller may need: its other members, less internals and echoes of the request. */
export function extrasOf(parsed: ParsedError, envelope: Envelope, { privacy, keep }: ScrubOptions): JsonObject {
  const members = unsaidMembers(parsed, envelope, keep);
  if (Object.keys(members).length === 0) return members;
  const validation = parsed.fields.length > 0;
  const sent = privacy.body === undefined ? undefined : tryJson(privacy.body);
  const alsoDrop = (name: string, value: unknown, parent: JsonObject): boolean =>
    ECHO_NAME.test(name) ||
    HOST_NAME.test(name) ||
    (DUMP_NAME.test(name) && DUMP_SIGNS.some((sign) => sign in parent)) ||
    (/^(class)?name$/.test(name) && isString(value) && CLASS_NAME.test(value)) ||
    (validation && VALIDATED_NAME.test(name)) ||
    // With a `type` beside it, `value` is a packed protobuf message and not the input.
    (isInvalidInput(envelope.status) && name === "value" && !("type" in parent)) ||
    (name === "code" && envelope.codes.some((code) => code === value)) ||
    (isString(value) && (PRIVATE_ADDRESS.test(value) || value === privacy.body)) ||
    (typeof sent === "object" && sent !== null && Object.keys(sent).length > 0 && isSameJson(sent, value));
  return asObject(scrubJson(members, { privacy, validation, keep, alsoDrop, skip: parsed.used }));
}
