import { type FieldError, MAX_FIELDS } from "../../errors/error.ts";
import { isTextList } from "../../util/json.ts";
import { fieldError, segmentsOf } from "./field-path.ts";
import { type Members, membersOf, type ReaderState } from "./members.ts";

const KINDS = "(?:fields?|param(?:eter)?s?|keys?|propert(?:y|ies)|arguments?|attributes?)";
const LIST_NAME = new RegExp(`^(missing|invalid|unknown)?(?:required)?${KINDS}?$`);
const IN_MESSAGE = new RegExp(
  String.raw`^(missing|invalid|unknown) (?:required )?(?:\w{1,10} )?${KINDS}(?:\(s\))?: ?(.{1,2000})$`,
  "i",
);
const NAME = /^[A-Za-z_$][\w$.[\]-]{0,120}$/;
const MESSAGES: Record<string, string> = { missing: "Required", invalid: "Invalid value", unknown: "Unknown field" };

function fieldsFor(names: string[], fault: string | undefined): FieldError[] {
  const message = MESSAGES[fault?.toLowerCase() ?? ""];
  if (!message || !names.every((name) => NAME.test(name))) return [];
  return names.slice(0, MAX_FIELDS).map((name) => fieldError({ segments: segmentsOf(name) }, message));
}

/** Bare names that all have one fault: `missing: ["a", "b"]`, or "Missing parameter(s): a, b" with or without a list. */
export function readNameList(error: Members, message: string | undefined, state: ReaderState): FieldError[] {
  const said = message?.slice(0, 200).match(/\b(missing|invalid|unknown)\b/i)?.[1];
  for (const [name, value] of [...error, ...membersOf(error.get("data")), ...membersOf(error.get("details"))]) {
    const match = name === "" || name === "required" ? null : LIST_NAME.exec(name);
    const fields = match && isTextList(value) ? fieldsFor(value, match[1] ?? said) : [];
    if (fields.length === 0) continue;
    state.used.add(value);
    return fields;
  }
  const [, fault, list = ""] = message?.match(IN_MESSAGE) ?? [];
  const names = list.replace(/["'`]|\.$/g, "").split(/, ?(?:and )?| and /);
  return names.length > 1 || message?.includes("(s)") ? fieldsFor(names, fault) : [];
}
