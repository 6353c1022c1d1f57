import { SECRET_NAME } from "../secrets/names.ts";
import { isList, isObject, isString, type JsonObject } from "../util/json.ts";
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

class Surveyor {
  readonly drops = new Map<unknown, Map<string, Reason>>();
  readonly secrets: string[] = [];
  readonly #status: number;
  readonly #privacy: Privacy;

  constructor(status: number, privacy: Privacy) {
    this.#status = status;
    this.#privacy = privacy;
  }

  #isComplaint(value: unknown, isLikely: boolean | undefined): boolean {
    return this.#status < 500 && isComplaint(value, isInvalidInput(this.#status) && isLikely === true);
  }

  /** Notes the telling values within a member that goes. A plain word would mask that word in every sentence. */
  #remember(value: unknown, isTelling: boolean, depth = 0): void {
    if (this.secrets.length >= MAX_MASKED || depth > MAX_DEPTH) return;
    if (isString(value)) {
      const isName = isTelling && /^\S{8,200}$/.test(value) && !/^[A-Z]?[a-z]+$/.test(value);
      const names = isName ? [value] : (value.slice(0, 500).match(INDEX_NAME) ?? []);
      for (const name of names)
        if (!this.secrets.includes(name) && !this.#privacy.sent?.includes(name)) this.secrets.push(name);
    } else if (isList(value) || isObject(value)) {
      for (const [name, inner] of Object.entries(value))
        this.#remember(inner, isTelling || TELLING_NAME.test(foldName(name)), depth + 1);
    }
  }

  /** Why a member goes whatever object it is in. */
  #reasonByName(name: string, value: unknown, members: Members, place: Place): Reason | undefined {
    if (holdsSecret(name, this.#status)) return this.#isComplaint(value, true) ? undefined : "credential";
    if (place.isOfSecret && REJECTED_NAME.test(name)) return "credential";
    const reason = this.#internalReason(name, value, members);
    return reason && !this.#isComplaint(value, place.isFieldMap) ? reason : undefined;
  }

  #internalReason(name: string, value: unknown, members: Members): Reason | undefined {
    if (DATABASE_NAME.test(name)) return "sql";
    if (DEBUG_NAME.test(name)) {
      const isId = typeof value === "number" || (isString(value) && TRACE_ID.test(value));
      // A packed protobuf message has its `debug` beside its `type`.
      return isId || (name === "debug" && members.has("type") && !isString(value)) ? undefined : "stack";
    }
    if (MACHINE_NAME.test(name) && isString(value) && !this.#privacy.sent?.includes(value)) return "address";
    return undefined;
  }

  #visitObject(node: JsonObject, place: Place): void {
    const members = membersOf(node);
    const isComplaint = (value: unknown): boolean => this.#isComplaint(value, place.isFieldMap);
    const dump = place.isFieldMap ? undefined : (dumpIn(members, this.#privacy, isComplaint) ?? place.dump);
    // Only a driver's error is a dump all the way down.
    const inherited = (dump ?? place.dump) === "driver" ? "driver" : undefined;
    // These are harmless alone, and go if anything beside them is internal.
    const suspects: string[] = [];
    for (const [key, value] of Object.entries(node)) {
      if (isEmpty(value)) continue;
      const name = foldName(key);
      const isDumped = place.depth > MAX_SURVEYED_DEPTH || (dump && !isForCaller(dump, name, value));
      const reason = isDumped ? "dump" : this.#reasonByName(name, value, members, place);
      if (reason) this.#drop(node, key, reason, dump);
      else if ((DUMP_NAME.test(name) || HOST_NAME.test(name)) && !isComplaint(value)) suspects.push(key);
      if (reason || typeof value !== "object") continue;
      const isFieldMap = isObject(value) && CONTAINER.test(name) && !membersOf(value).has("message");
      this.visit(value, { depth: place.depth + 1, dump: inherited, isFieldMap, isOfSecret: SECRET_NAME.test(name) });
    }
    if (suspects.length > 0 && (this.drops.has(node) || Object.values(node).filter(isString).some(showsInternals)))
      for (const key of suspects) this.#drop(node, key, "dump");
  }

  #drop(node: JsonObject, key: string, reason: Reason, dump?: Dump): void {
    const name = foldName(key);
    this.drops.set(node, (this.drops.get(node) ?? new Map()).set(key, reason));
    const isTelling = reason === "credential" || [TELLING_NAME, HOST_NAME, SECRET_NAME].some((kind) => kind.test(name));
    if (isTelling || dump === "driver" || reason === "sql") this.#remember(node[key], isTelling);
  }

  visit(node: unknown, place: Place): void {
    if (isObject(node)) this.#visitObject(node, place);
    if (!isList(node)) return;
    // Lists within lists are opened in a loop, since only a member can be dropped for lying too deep.
    const lists = [node];
    for (const list of lists) {
      for (const item of list) {
        if (isList(item)) lists.push(item);
        else if (isObject(item)) this.#visitObject(item, place);
      }
    }
  }
}

export function survey(json: unknown, status: number, privacy: Privacy): Survey {
  const surveyor = new Surveyor(status, privacy);
  surveyor.visit(json, { depth: 0 });
  const { drops, secrets } = surveyor;
  return { drops, privacy: secrets.length === 0 ? privacy : { ...privacy, secrets: [...privacy.secrets, ...secrets] } };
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
