import type { OutputUnit } from "@cfworker/json-schema";
import { type FieldError, type FieldLocation, MAX_FIELDS } from "../errors/error.ts";
import { pointerSegments } from "../util/json.ts";
import { groupBy } from "../util/maps.ts";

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

function messageFor({ keyword, error }: OutputUnit): string {
  if (keyword === "not") return "Not allowed";
  if (keyword === "oneOf") return "Must fit exactly one of the allowed shapes";
  if (keyword === "anyOf") return "Must fit at least one of the allowed shapes";
  return error
    .replace(/^Instance type (\S+) is invalid\. Expected (.*)\.$/, "Expected $2, not $1")
    .replace(/^Instance/, "Value");
}

function fieldErrorOf(unit: OutputUnit, location: FieldLocation): FieldError {
  const segments = pointerSegments(unit.instanceLocation);
  const missing = unit.keyword === "required" ? unit.error.match(/property "(.*)"\.$/s)?.[1] : undefined;
  if (missing !== undefined) segments.push(missing);
  const message = missing === undefined ? messageFor(unit) : "Required";
  return { path: segments.join("."), message, code: unit.keyword, in: location };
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
