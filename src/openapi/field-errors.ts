import type { OutputUnit } from "@cfworker/json-schema";
import { type FieldError, type FieldLocation, MAX_FIELDS } from "../errors/error.ts";
import { groupBy } from "../util/group-by.ts";
import { pointerSegments } from "../util/json.ts";

/** These only announce the faults that follow them. */
const WRAPPERS =
  /^(\$ref|allOf|if|(pattern|additional|unevaluated)?[pP]roperties|(prefix|additional|unevaluated)?[iI]tems|dependentSchemas|propertyNames)$/;

/** The branch of a union that the value was plainly meant for, if there is just one. */
function intendedBranch(union: OutputUnit, units: OutputUnit[]): OutputUnit[] | undefined {
  const branches = groupBy(
    units,
    (unit) => unit.keywordLocation.slice(union.keywordLocation.length + 1).split("/", 1)[0],
  );
  const depth = union.instanceLocation.split("/").length;
  const rulesOut = ({ keyword, instanceLocation }: OutputUnit): boolean =>
    keyword === "type"
      ? instanceLocation === union.instanceLocation
      : /^(const|enum)$/.test(keyword) && instanceLocation.split("/").length === depth + 1;
  const candidates = [...branches.values()].filter((branch) => !branch.some(rulesOut));
  return candidates.length === 1 ? candidates[0] : undefined;
}

function fieldErrorOf({ keyword, instanceLocation, error }: OutputUnit, location: FieldLocation): FieldError {
  const missing = keyword === "required" ? error.match(/property "(.*)"\.$/s)?.[1] : undefined;
  const path = [...pointerSegments(instanceLocation), ...(missing === undefined ? [] : [missing])].join(".");
  const message =
    missing !== undefined
      ? "Required"
      : keyword === "not"
        ? "Not allowed"
        : /^(any|one)Of$/.test(keyword)
          ? `Must fit ${keyword === "oneOf" ? "exactly" : "at least"} one of the allowed shapes`
          : error
              .replace(/^Instance type (\S+) is invalid\. Expected (.*)\.$/, "Expected $2, not $1")
              .replace(/^Instance/, "Value");
  return { path, message, code: keyword, in: location };
}

/** Turns the validator's flat trace into one fault for each thing to mend. */
export function toFieldErrors(units: OutputUnit[], location: FieldLocation): FieldError[] {
  const faults: FieldError[] = [];
  for (let index = 0; index < units.length && faults.length < MAX_FIELDS; index++) {
    const unit = units[index];
    if (!unit || WRAPPERS.test(unit.keyword)) continue;
    const start = index + 1;
    while (units[index + 1]?.keywordLocation.startsWith(`${unit.keywordLocation}/`)) index++;
    const noneFit = unit.keyword === "anyOf" || (unit.keyword === "oneOf" && unit.error.includes("(0 "));
    const intended = noneFit ? intendedBranch(unit, units.slice(start, index + 1)) : undefined;
    faults.push(...(intended ? toFieldErrors(intended, location) : [fieldErrorOf(unit, location)]));
  }
  return faults;
}
