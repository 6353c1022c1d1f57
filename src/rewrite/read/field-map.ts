import type { FieldError } from "../../errors/error.ts";
import { isList, isObject, isString, isTextList, type JsonObject } from "../../util/json.ts";
import { CONTAINER, HOLDERS, isEnvelope, isEnvelopeWord } from "./envelope-words.ts";
import { type FieldTree, readTree } from "./field-tree.ts";
import {
  firstText,
  foldName,
  isErrorText,
  MAX_DEPTH,
  type Members,
  membersOf,
  nameList,
  type ReaderState,
} from "./members.ts";

const ABOUT_ITS_FIELD = /\bthis (field|value)\b|^(can't|is|must|has) /i;

/** `{ "email": "is required" }`, and not `{ "reason": "is required" }`. */
function isOneFault(node: unknown): boolean {
  const [only, another] = membersOf(node);
  return only !== undefined && another === undefined && !isEnvelopeWord(only[0]) && isString(only[1]);
}

/** `certain`: the place says that these are field errors. `likely`: the error's code does. */
type Confidence = "certain" | "likely" | "unsure";

function isPlausible(tree: FieldTree, confidence: Confidence, state: ReaderState): boolean {
  const { fields, bare, foreign, wholeInput } = tree;
  if (!wholeInput && fields.every(({ path }) => path === "")) return false;
  if (!state.invalidInput && bare) return false;
  if (confidence === "certain") return true;
  if (foreign) return false;
  const faults = fields.filter(({ message, code }) => code !== undefined || isErrorText(message)).length;
  const sentences = fields.every(({ message }) => message.includes(" "));
  if (!state.invalidInput) return faults === fields.length;
  if (bare) return faults * 2 >= fields.length || (confidence === "likely" && sentences);
  return faults > 0 || sentences || confidence === "likely";
}

/** How sure it is that a member which may hold anything holds field errors. */
function confidenceIn(members: Members, name: string): Confidence {
  const isJSend = name === "data" && members.get("status") === "fail";
  const label = firstText(members, nameList("code error type name title")) ?? "";
  return isJSend || /valid/i.test(label) ? "likely" : "unsure";
}

/** Finds field errors kept as a map or a tree whose keys are the fields. */
export function readFieldMap(body: unknown, state: ReaderState): FieldError[] {
  const accept = (node: JsonObject | unknown[], confidence: Confidence, tree = readTree(node)): FieldError[] => {
    if (!isPlausible(tree, confidence, state)) return [];
    state.used.add(node);
    return tree.fields;
  };

  const search = (node: unknown, confidence: Confidence, depth: number): FieldError[] => {
    if (isList(node))
      return depth === 0 || confidence === "certain" || node.every(isOneFault) ? accept(node, confidence) : [];
    if (!isObject(node) || depth > MAX_DEPTH / 3) return [];
    const members = membersOf(node);
    if (isObject(members.get("fielderrors"))) {
      const parts = Object.entries(node).filter(([key]) => /^(form|field)errors$/.test(foldName(key)));
      for (const [, part] of parts) if (isList(part) || isObject(part)) state.used.add(part);
      return readTree(Object.fromEntries(parts)).fields;
    }
    const envelope = isEnvelope(members);
    if (confidence === "certain" && !envelope) return accept(node, confidence);

    const onlyEnvelopeWords = [...members.keys()].every(isEnvelopeWord);
    for (const [name, value] of members) {
      const container = CONTAINER.test(name) && !isTextList(value);
      if (!container && !(HOLDERS.has(name) && (envelope || onlyEnvelopeWords))) continue;
      const flat = name === "details" && members.get("error") === "Validation failed" && isObject(value);
      const inner = container ? "certain" : confidenceIn(members, name);
      const fields =
        flat && Object.values(value).every(isString) ? accept(value, "certain") : search(value, inner, depth + 1);
      if (fields.length > 0) return fields;
    }
    if (envelope) return [];
    const tree = readTree(node);
    // `{ "message": [...] }` is a list of messages, unless they are about a field of that name. No field is `errors`.
    const aboutItself = tree.fields.some(
      ({ path, message }) => !/^errors\b/i.test(path) && ABOUT_ITS_FIELD.test(message),
    );
    return onlyEnvelopeWords && confidence === "unsure" && !aboutItself ? [] : accept(node, confidence, tree);
  };
  return search(body, "unsure", 0);
}
