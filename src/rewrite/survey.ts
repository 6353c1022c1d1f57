import { SECRET_NAME } from "../secrets/names.ts";
import { isList, isObject, isString, type JsonObject } from "../util/json.ts";
import { getOrCreate } from "../util/maps.ts";
import { type Dump, dumpIn, isEmpty, isForCaller } from "./dumps.ts";
import { showsInternals } from "./internals.ts";
import type { Privacy } from "./privacy.ts";
import {
  DATABASE_NAME,
  DEBUG_NAME,
  DUMP_NAME,
  HOST_NAME,
  holdsSecret,
  MACHINE_NAME,
  REJECTED_NAME,
  TRACE_ID,
} from "./private-names.ts";
import { CONTAINER } from "./read/envelope-words.ts";
import type { Members } from "./read/members.ts";
import { firstText, foldName, isErrorText, isInvalidInput, MAX_DEPTH, membersOf, nameList } from "./read/members.ts";

/** Whatever lies deeper goes unread, and so is dropped. */
const MAX_SURVEYED_DEPTH = 100;
const MAX_MASKED = 50;
/** Members whose values give away as much wherever else they stand. */
const TELLING_NAME =
  /^(table|constraint|index|schema|database|collection|param(eter)?s|bindings|instance|found|criteria|where)(name)?$/;
const INDEX_NAME = /\b\w{1,60}_(?:[pf]?key|idx|index|uniq(?:ue)?|ibfk_\d+)\b|\b(?:uq|uk|ix|idx|fk)_\w{1,60}/gi;

/** Why a member goes. */
type Reason = "dump" | "stack" | "sql" | "credential" | "address";

/** What an error's structure says must go, before any of its texts is judged. */
export interface Survey {
  drops: Map<unknown, Map<string, Reason>>;
  /** The request's own, which now also masks the values of those members wherever else they stand. */
  privacy: Privacy;
}

/** Where an object stands. */
interface Place {
  depth: number;
  dump?: Dump;
  /** Its keys are the caller's fields. */
  isFieldMap?: boolean;
  /** It is the complaint about a secret, and may repeat it. */
  isOfSecret?: boolean;
}

/** Whether a text says what is wrong with a value, and is not the value. `isLikely` lets any sentence or code pass. */
export function isComplaintText(text: string, isLikely: boolean): boolean {
  if (/^(bearer|basic) \S+$/i.test(text) || showsInternals(text)) return false;
  return (
    isErrorText(text.replaceAll("_", " ")) ||
    /\bis (taken|reserved|in use)\b/.test(text) ||
    (isLikely && /[ \x80-\uffff]|^[a-z]+[_.][a-z_.]+$/.test(text))
  );
}

function isComplaint(value: unknown, isLikely: boolean, depth = 0): boolean {
  if (isString(value)) return isComplaintText(value, isLikely);
  if (depth > MAX_DEPTH / 2 || (!isList(value) && !isObject(value))) return false;
  const words = firstText(membersOf(value), nameList("message msg error code"));
  const parts = words === undefined ? Object.values(value).filter((part) => !isEmpty(part)) : [words];
  return parts.length > 0 && parts.every((part) => isComplaint(part, isLikely, depth + 1));
}

/** The telling values within a member that goes. A plain word would mask that word in every sentence. */
function* tellingValues(value: unknown, isTelling: boolean, depth = 0): Generator<string> {
  if (isString(value)) {
    const isName = isTelling && /^\S{8,200}$/.test(value) && !/^[A-Z]?[a-z]+$/.test(value);
    yield* isName ? [value] : (value.slice(0, 500).match(INDEX_NAME) ?? []);
  } else if (depth < MAX_DEPTH && (isList(value) || isObject(value))) {
    for (const [name, inner] of Object.entries(value))
      yield* tellingValues(inner, isTelling || TELLING_NAME.test(foldName(name)), depth + 1);
  }
}

/** The value itself, or the objects in its lists. A loop opens those, since no bound on depth applies to a list. */
function objectsOf(value: unknown): JsonObject[] {
  const values = [value];
  for (const each of values) if (isList(each)) for (const item of each) values.push(item);
  return values.filter(isObject);
}

function internalReason(name: string, value: unknown, members: Members, { sent }: Privacy): Reason | undefined {
  if (DATABASE_NAME.test(name)) return "sql";
  if (MACHINE_NAME.test(name) && isString(value) && !sent?.includes(value)) return "address";
  if (!DEBUG_NAME.test(name)) return undefined;
  const isId = typeof value === "number" || (isString(value) && TRACE_ID.test(value));
  // A packed protobuf message has its `debug` beside its `type`.
  return isId || (name === "debug" && members.has("type") && !isString(value)) ? undefined : "stack";
}

export function survey(json: unknown, status: number, privacy: Privacy): Survey {
  const drops: Survey["drops"] = new Map();
  const secrets = new Set<string>();
  const complains = (value: unknown, isLikely = false): boolean =>
    status < 500 && isComplaint(value, isLikely && isInvalidInput(status));

  const reasonToDrop = (name: string, value: unknown, members: Members, place: Place): Reason | undefined => {
    if (place.depth > MAX_SURVEYED_DEPTH || (place.dump && !isForCaller(place.dump, name, value))) return "dump";
    if (holdsSecret(name, status)) return complains(value, true) ? undefined : "credential";
    if (place.isOfSecret && REJECTED_NAME.test(name)) return "credential";
    const reason = internalReason(name, value, members, privacy);
    return reason && !complains(value, place.isFieldMap) ? reason : undefined;
  };

  const drop = (node: JsonObject, key: string, reason: Reason, dump?: Dump): void => {
    getOrCreate(drops, node, () => new Map()).set(key, reason);
    const name = foldName(key);
    const isTelling = reason === "credential" || [TELLING_NAME, HOST_NAME, SECRET_NAME].some((kind) => kind.test(name));
    if (!isTelling && dump !== "driver" && reason !== "sql") return;
    for (const value of tellingValues(node[key], isTelling))
      if (secrets.size < MAX_MASKED && !secrets.has(value) && !privacy.sent?.includes(value)) secrets.add(value);
  };

  const visitObject = (node: JsonObject, outer: Place): void => {
    const members = membersOf(node);
    // `errors` may hold a dump in place of fields. There, no list and no sentence is a sign of one.
    const isFieldError = (value: unknown): boolean => isList(value) || isComplaint(value, true);
    const own = dumpIn(members, privacy, outer.isFieldMap ? isFieldError : complains);
    const dump = outer.isFieldMap ? own : (own ?? outer.dump);
    const place = { depth: outer.depth, dump, isFieldMap: outer.isFieldMap && !dump, isOfSecret: outer.isOfSecret };
    // Only a driver's error is a dump all the way down.
    const inherited = (dump ?? outer.dump) === "driver" ? "driver" : undefined;
    // These are harmless alone, and go if anything beside them is internal.
    const suspects: string[] = [];
    for (const [key, value] of Object.entries(node)) {
      if (isEmpty(value)) continue;
      const name = foldName(key);
      const reason = reasonToDrop(name, value, members, place);
      if (reason) {
        drop(node, key, reason, dump);
        continue;
      }
      if ((DUMP_NAME.test(name) || HOST_NAME.test(name)) && !complains(value, place.isFieldMap)) suspects.push(key);
      const objects = typeof value === "object" ? objectsOf(value) : [];
      if (objects.length === 0) continue;
      const isFieldMap = isObject(value) && CONTAINER.test(name) && !membersOf(value).has("message");
      const inner: Place = { depth: place.depth + 1, dump: inherited, isFieldMap, isOfSecret: SECRET_NAME.test(name) };
      for (const object of objects) visitObject(object, inner);
    }
    if (suspects.length > 0 && (drops.has(node) || Object.values(node).filter(isString).some(showsInternals)))
      for (const key of suspects) drop(node, key, "dump");
  };

  for (const object of objectsOf(json)) visitObject(object, { depth: 0 });
  return { drops, privacy: secrets.size === 0 ? privacy : { ...privacy, secrets: [...privacy.secrets, ...secrets] } };
}

/** A copy without the members that go for being in a dump. It is the very same value if there is none. */
export function withoutDumps(json: unknown, { drops }: Survey, keep?: ReadonlySet<string>): unknown {
  if (![...drops.values()].some((reasons) => [...reasons.values()].includes("dump"))) return json;
  const copy = (node: unknown, depth: number): unknown => {
    if (depth > MAX_SURVEYED_DEPTH) return null;
    if (isList(node)) return node.map((item) => copy(item, depth + 1));
    if (!isObject(node)) return node;
    const stays = (key: string): boolean => drops.get(node)?.get(key) !== "dump" || !!keep?.has(foldName(key));
    const kept = Object.entries(node).filter(([key]) => stays(key));
    return Object.fromEntries(kept.map(([key, value]) => [key, copy(value, depth + 1)]));
  };
  return copy(json, 0);
}
