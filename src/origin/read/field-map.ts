import { type FieldError, MAX_FIELDS } from "../../errors/error.ts";
import { isList, isObject, isString, isTextList, type JsonObject } from "../../util/json.ts";
import { type FieldPath, fieldError, locate, locationNamed, splitPath } from "./field-path.ts";
import { wordsOf } from "./issue-list.ts";
import { firstText, fold, MAX_DEPTH, type Members, membersOf, type Scan, soundsLikeFault, words } from "./members.ts";

/** Members whose name says that they hold field errors. */
const CONTAINER =
  /^((field|validation|input|param|form)?errors|(invalid)?fields|invalidparams|modelstate|issues|violations|validation|(validation)?messages|nested)$/;
/** Members that may hold field errors, or anything else. */
const HOLDERS = new Set(
  words("error details detail data message msg description params extra extensions json zoderror cause"),
);
const ENVELOPE_WORDS = new Set(
  words("code status statuscode success ok type title reason meta path timestamp requestid traceid"),
);
const WHOLE_INPUT = /^(|non_?field_?errors|_errors?|__all__|__root__|_schema|_form|base|form_?errors)$/i;
const OWN_WORDS = words("message msg detail error errormessage errordescription");

interface Tree {
  fields: FieldError[];
  /** Some message stood alone, not in a list, as an ordinary member's value would. */
  bare: boolean;
  /** A number or a boolean stood where a message would be. */
  foreign: boolean;
  /** A key such as `non_field_errors` was met. */
  wholeInput: boolean;
}

function isEnvelopeWord(name: string): boolean {
  return ENVELOPE_WORDS.has(name) || HOLDERS.has(name) || CONTAINER.test(name);
}

/** Whether the object speaks for itself, as opposed to being keyed by field names. */
function isEnvelope(members: Members): boolean {
  const allFaults = [...members.values()].every((value) => isString(value) && soundsLikeFault(value));
  if (allFaults && ![...members.keys()].every(isEnvelopeWord)) return false;
  const numbered = words("status statuscode code").some((name) => typeof members.get(name) === "number");
  const wraps = firstText(membersOf(members.get("error")), ["message"]) !== undefined;
  return numbered || wraps || firstText(members, OWN_WORDS) !== undefined;
}

/** Keys that give a tree its form, as zod's and Symfony's do, and are no part of any path. */
function isScaffolding(key: string, node: JsonObject): boolean {
  if (/^field_?errors$/i.test(key)) return true;
  if (/^(nested|root)$/.test(key))
    return isObject(node.nested) && Object.keys(node).every((name) => /^(nested|root)$/.test(name));
  if (!/^(errors|properties|items|children)$/.test(key)) return false;
  const formOnly = Object.keys(node).every((name) => /^(errors|properties|items|children)$/.test(name));
  return formOnly && (isTextList(node.errors) || (key === "children" && isObject(node.children)));
}

function childPath(path: FieldPath, key: string, node: JsonObject): FieldPath {
  if (path.segments.length > 0) return { ...path, segments: [...path.segments, ...(splitPath(key) ?? [])] };
  const segments = splitPath(key) ?? [];
  if (path.in) return { segments, in: path.in };
  const value = node[key];
  const groupsFields = isObject(value) && !isEnvelope(membersOf(value)) && !("_errors" in value || "errors" in value);
  return locate(segments, groupsFields && key !== "payload" && !!locationNamed(key));
}

function readTree(root: unknown): Tree {
  const tree: Tree = { fields: [], bare: false, foreign: false, wholeInput: false };
  const visit = (node: unknown, path: FieldPath, depth: number, listed: boolean): void => {
    if (depth > MAX_DEPTH * 2 || tree.fields.length >= MAX_FIELDS) return;
    if (isString(node)) {
      tree.bare ||= !listed;
      tree.fields.push(fieldError(path, node));
    } else if (isList(node)) {
      for (const [index, item] of node.entries()) {
        const members = membersOf(item);
        // At the top, `[{ name: "is required" }]` is a list of faults and not a list of inputs.
        const samePlace =
          isString(item) ||
          isLeaf(members) ||
          isIndexed(members) ||
          (depth === 0 && [...members.values()].some(isString));
        visit(item, samePlace ? path : { ...path, segments: [...path.segments, String(index)] }, depth + 1, true);
      }
    } else if (isObject(node)) {
      const members = membersOf(node);
      if ((listed || path.segments.length > 0) && isLeaf(members)) {
        const { messages, code } = wordsOf(members);
        tree.fields.push(fieldError(path, messages[0] ?? "Invalid value", code));
        return;
      }
      for (const key of Object.keys(node)) {
        const whole = WHOLE_INPUT.test(key);
        tree.wholeInput ||= whole;
        const next = whole || isScaffolding(key, node) ? path : childPath(path, key, node);
        visit(node[key], next, depth + 1, false);
      }
    } else if (node !== null) tree.foreign = true;
  };
  visit(root, { segments: [] }, 0, false);
  return tree;
}

function isLeaf(members: Members): boolean {
  return firstText(members, words("message msg error code detail")) !== undefined && !isFaultMap(members);
}

/** Its keys are the indexes, so its own place in a list is not one. */
function isIndexed(members: Members): boolean {
  return members.size > 0 && [...members.keys()].every((name) => /^\d+$/.test(name));
}

function isFaultMap(members: Members): boolean {
  return members.size > 1 && [...members.values()].every((value) => isString(value) && value.includes(" "));
}

/** `certain`: the place says that these are field errors. `likely`: the error's code does. */
type Belief = "certain" | "likely" | "unsure";

function believable({ fields, bare, foreign, wholeInput }: Tree, belief: Belief, scan: Scan): boolean {
  if (!wholeInput && fields.every(({ path }) => path === "")) return false;
  if (!scan.invalidInput && bare) return false;
  if (belief === "certain") return true;
  if (foreign) return false;
  const faults = fields.filter(({ message, code }) => code !== undefined || soundsLikeFault(message)).length;
  const sentences = fields.every(({ message }) => message.includes(" "));
  if (!scan.invalidInput) return faults === fields.length;
  if (bare) return faults * 2 >= fields.length || (belief === "likely" && sentences);
  return faults > 0 || sentences || belief === "likely";
}

/** Finds field errors kept as a map or a tree whose keys are the fields. */
export function readFieldMap(body: unknown, scan: Scan): FieldError[] {
  const accept = (node: JsonObject | unknown[], belief: Belief, tree = readTree(node)): FieldError[] => {
    if (!believable(tree, belief, scan)) return [];
    scan.used.add(node);
    return tree.fields;
  };

  const search = (node: unknown, belief: Belief, depth: number): FieldError[] => {
    if (isList(node)) return depth === 0 || belief === "certain" ? accept(node, belief) : [];
    if (!isObject(node) || depth > MAX_DEPTH / 3) return [];
    const members = membersOf(node);
    if (isObject(members.get("fielderrors"))) {
      const parts = Object.entries(node).filter(([key]) => /^(form|field)errors$/.test(fold(key)));
      for (const [, part] of parts) if (isList(part) || isObject(part)) scan.used.add(part);
      return readTree(Object.fromEntries(parts)).fields;
    }
    const envelope = isEnvelope(members);
    if (belief === "certain" && !envelope) return accept(node, belief);

    const label = firstText(members, words("code error type name title")) ?? "";
    for (const [name, value] of members) {
      const container = CONTAINER.test(name) && !isTextList(value);
      if (!container && !(HOLDERS.has(name) && (envelope || [...members.keys()].every(isEnvelopeWord)))) continue;
      const flat = name === "details" && members.get("error") === "Validation failed" && isObject(value);
      const inner = container ? "certain" : /valid/i.test(label) ? "likely" : "unsure";
      const fields =
        flat && Object.values(value).every(isString) ? accept(value, "certain") : search(value, inner, depth + 1);
      if (fields.length > 0) return fields;
    }
    if (envelope) return [];
    const tree = readTree(node);
    // `{ "message": [...] }` is a list of messages, unless they are about a field of that name.
    const onlyEnvelopeWords = [...members.keys()].every((name) => name !== "" && isEnvelopeWord(name));
    const aboutItself = tree.fields.some(({ message }) =>
      /\bthis (field|value)\b|^(can't|is|must|has) /i.test(message),
    );
    return onlyEnvelopeWords && belief === "unsure" && !aboutItself ? [] : accept(node, belief, tree);
  };
  return search(body, "unsure", 0);
}
