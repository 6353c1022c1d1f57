import type { FieldError } from "../../errors/error.ts";
import { isList, isObject, isString, isTextList, type JsonObject } from "../../util/json.ts";
import { CONTAINER, HOLDERS, isEnvelope, isEnvelopeWord } from "./envelope-words.ts";
import { readTree, type Tree } from "./field-tree.ts";
import { firstText, fold, MAX_DEPTH, membersOf, type Scan, soundsLikeFault, words } from "./members.ts";

/** `{ "email": "is required" }`, and not `{ "reason": "is required" }`. */
function isOneFault(node: unknown): boolean {
  const [only, another] = membersOf(node);
  return only !== undefined && another === undefined && !isEnvelopeWord(only[0]) && isString(only[1]);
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
    if (isList(node)) return depth === 0 || belief === "certain" || node.every(isOneFault) ? accept(node, belief) : [];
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
      const jsend = name === "data" && members.get("status") === "fail";
      const inner = container ? "certain" : jsend || /valid/i.test(label) ? "likely" : "unsure";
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
