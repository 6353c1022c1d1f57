import { isString } from "../../util/json.ts";
import { firstText, isErrorText, type Members, membersOf, nameList } from "./members.ts";

/** Members whose name says that they hold field errors. */
export const CONTAINER =
  /^((field|validation|input|param|form)?errors|(invalid)?fields|invalidparams|modelstate|issues|violations|validation|(validation)?messages|nested)$/;
/** Members that may hold field errors, or anything else. */
export const HOLDERS = new Set(
  nameList("error details detail data message msg description params extra extensions json zoderror cause"),
);
const ENVELOPE_WORDS = new Set(
  nameList("code status statuscode success ok type title reason meta path timestamp requestid traceid"),
);
const MESSAGES = nameList("message msg detail error errormessage errordescription");

export function isEnvelopeWord(name: string): boolean {
  return ENVELOPE_WORDS.has(name) || HOLDERS.has(name) || CONTAINER.test(name);
}

/** Whether the object speaks for itself, as opposed to being keyed by field names. */
export function isEnvelope(members: Members): boolean {
  const allFaults = [...members.values()].every((value) => isString(value) && isErrorText(value));
  if (allFaults && ![...members.keys()].every(isEnvelopeWord)) return false;
  const numbered = nameList("status statuscode code").some((name) => typeof members.get(name) === "number");
  const wraps = firstText(membersOf(members.get("error")), ["message"]) !== undefined;
  return numbered || wraps || firstText(members, MESSAGES) !== undefined;
}
