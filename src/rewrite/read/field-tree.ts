import { type FieldError, MAX_FIELDS } from "../../errors/error.ts";
import { asObject, isList, isObject, isString, isTextList, type JsonObject } from "../../util/json.ts";
import { isEnvelope } from "./envelope-words.ts";
import { type FieldPath, fieldError, locate, locationNamed, segmentsOf } from "./field-path.ts";
import { messagesOf } from "./issue-list.ts";
import { firstText, MAX_DEPTH, type Members, membersOf, nameList } from "./members.ts";

const WHOLE_INPUT = /^(|non_?field_?errors|_errors?|__all__|__root__|_schema|_form|base|form_?errors)$/i;
/** Some frameworks key a field's messages by the rule that failed. */
const RULE =
  /^(_?required|_empty|(is|not|isNot)Empty|notBlank|is(Email|String)|(min|max)Length|stringLengthToo\w+|regexNotMatch)$/;

export interface FieldTree {
  fields: FieldError[];
  /** Some message stood alone, not in a list, as an ordinary member's value would. */
  bare: boolean;
  /** A number or a boolean stood where a message would be. */
  foreign: boolean;
  /** A key such as `non_field_errors` was met. */
  wholeInput: boolean;
}

/** Keys that give a tree its form, as zod's and Symfony's do, and are no part of any path. */
function isStructuralKey(key: string, node: JsonObject): boolean {
  if (/^field_?errors$/i.test(key)) return true;
  if (/^(nested|root)$/.test(key))
    return isObject(node.nested) && Object.keys(node).every((name) => /^(nested|root)$/.test(name));
  if (!/^(errors|properties|items|children)$/.test(key)) return false;
  const formOnly = Object.keys(node).every((name) => /^(errors|properties|items|children)$/.test(name));
  return formOnly && (isTextList(node.errors) || (key === "children" && isObject(node.children)));
}

function childPath(path: FieldPath, key: string, node: JsonObject): FieldPath {
  const segments = segmentsOf(key);
  if (path.segments.length > 0 || path.in) return { ...path, segments: [...path.segments, ...segments] };
  const value = node[key];
  const groupsFields = isObject(value) && !isEnvelope(membersOf(value)) && !("_errors" in value || "errors" in value);
  return locate(segments, groupsFields && key !== "payload" && !!locationNamed(key));
}

/** Reads a value as if its keys were fields, and notes what speaks against that. */
export function readTree(root: unknown): FieldTree {
  const tree: FieldTree = { fields: [], bare: false, foreign: false, wholeInput: false };
  const visit = (node: unknown, path: FieldPath, depth: number, listed: boolean): void => {
    if (depth > MAX_DEPTH * 2 || tree.fields.length >= MAX_FIELDS) return;
    if (isString(node)) {
      tree.bare ||= !listed;
      tree.fields.push(fieldError(path, node));
    } else if (isList(node)) {
      // Gaps stand for the items that passed, so here a message's place is its item's.
      const positional = node.includes(null);
      for (const [index, item] of node.entries()) {
        const members = membersOf(item);
        // At the top, `[{ name: "is required" }]` is a list of faults and not a list of inputs.
        const samePlace =
          (isString(item) && !positional) ||
          isLeaf(members) ||
          isIndexed(members) ||
          (depth > 0 && holdsChildren(node, index)) ||
          (depth === 0 && [...members.values()].some(isString));
        visit(item, samePlace ? path : { ...path, segments: [...path.segments, String(index)] }, depth + 1, true);
      }
    } else if (isObject(node)) {
      const members = membersOf(node);
      if ((listed || path.segments.length > 0) && isLeaf(members)) {
        const parts = members.get("details");
        if (isMapOfLeaves(parts)) visit(parts, path, depth + 1, false);
        else tree.fields.push(leafFault(members, path));
        return;
      }
      for (const key of Object.keys(node)) {
        const whole = WHOLE_INPUT.test(key);
        tree.wholeInput ||= whole;
        const rule = path.segments.length > 0 && isString(node[key]) && RULE.test(key);
        const next = whole || rule || isStructuralKey(key, node) ? path : childPath(path, key, node);
        visit(node[key], next, depth + 1, false);
      }
    } else if (node !== null) tree.foreign = true;
  };
  visit(root, { segments: [] }, 0, false);
  return tree;
}

function isLeaf(members: Members): boolean {
  if (isPlayLeaf(members)) return true;
  return firstText(members, nameList("message msg error code detail")) !== undefined && !isFaultMap(members);
}

/** Play lists a fault's messages, and calls the input `obj`. */
function isPlayLeaf(members: Members): boolean {
  return isTextList(members.get("msg")) && isList(members.get("args"));
}

function leafFault(leaf: Members, path: FieldPath): FieldError {
  const { messages, code } = messagesOf(leaf);
  const segments = path.segments.slice(isPlayLeaf(leaf) && path.segments[0] === "obj" ? 1 : 0);
  return fieldError({ ...path, segments }, messages[0] ?? "Invalid value", code);
}

function isMapOfLeaves(node: unknown): boolean {
  const parts = Object.values(asObject(node));
  return parts.length > 0 && parts.every((part) => isLeaf(membersOf(part)));
}

/** Cerberus's own messages. A lone object in a list has no other sign of being a field's children and not its first item. */
const CERBERUS =
  /^(required field|unknown field|unallowed values? |null value not allowed|empty values not allowed|must be of \S+ type|(min|max) (length|value) is |value does not match regex |field '.*' (is required|cannot be coerced))/;

function hasCerberusMessage(node: unknown, depth = 0): boolean {
  if (isString(node)) return CERBERUS.test(node);
  if (depth >= MAX_DEPTH || !(isList(node) || isObject(node))) return false;
  const firsts = Object.values(node).slice(0, 3);
  return firsts.some((inner) => hasCerberusMessage(inner, depth + 1));
}

/** Whether a list is a field's own messages and then one object with its children's, as opposed to one entry an item. */
function holdsChildren(list: unknown[], index: number): boolean {
  if (index !== list.length - 1 || !isObject(list[index])) return false;
  return index > 0 ? list.slice(0, index).every(isString) : hasCerberusMessage(list[index]);
}

/** Its keys are the indexes, so its own place in a list is not one. */
function isIndexed(members: Members): boolean {
  return members.size > 0 && [...members.keys()].every((name) => /^\d+$/.test(name));
}

function isFaultMap(members: Members): boolean {
  return members.size > 1 && [...members.values()].every((value) => isString(value) && value.includes(" "));
}
