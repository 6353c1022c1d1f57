import { type FieldError, MAX_FIELDS } from "../../errors/error.ts";
import { type FieldPath, fieldError, locate, locationNamed, segmentsOf } from "./field-path.ts";
import { isErrorText } from "./members.ts";

const MAX_TEXT = 20_000;
const MAX_CLAUSE = 600;

const NAME = String.raw`[A-Za-z_$][\w$.[\]-]{0,120}`;
const QUOTED = String.raw`["'\x60]([\w$.[\]/-]{1,120})["'\x60]`;
const KIND = "(?:field|param(?:eter)?|property|argument|attribute|header)";
const VERB = String.raw`(?:must|should|may not|cannot|can't|has to|has already|does not (?:have|match|meet|contain)|is (?:required|missing|invalid|empty|not|too|a required|(?:less|greater) than))\b`;
/** A rule for a value, as opposed to the state of a thing: "must be positive", and not "is empty" or "cannot be paid". */
const RULE = String.raw`(?:must|should|has to|needs to|may not be|(?:cannot|can't) be (?:blank|empty|null|negative|zero|(?:less|more|greater|longer|shorter) than)|has already been taken|does not (?:match|meet|contain)|is (?:required|missing|invalid|a required|not (?:an? |valid|one of|in |allowed to be)|too (?:short|long|small|big|large)|(?:less|greater) than))`;
const RAILS_ONLY = String.raw`can['’]t be (?:blank|empty)|is too (?:short|long) \(|has already been taken|is not (?:a number|included in the list)|is the wrong length|doesn['’]t match`;
/** Words that start a sentence without being a field. */
const NOT_A_FIELD =
  /^(an?|the|it|this|that|there|you|we|request|body|payload|json|input|data|value|error|validation|https?|i|one|all|only|authentication|authorization|operation)$/i;

const pattern = (source: string, flags = ""): RegExp => new RegExp(source, flags);
const AJV = /^(?:request\/)?(body|querystring|query|params|headers|data)([/.[]\S*)? (?=\S)/;
const REQUIRED = pattern(`require[ds] property ${QUOTED}|^${QUOTED} is a required property`);
const TRAILING = pattern(String.raw`(?: - (?:at )?| at (?:path )?|[Aa]t path:? )${QUOTED}(?:$|[;.])`);
const POINTED = /→ at (\S{1,120})$|@ data(\[\S{1,120}\])$/;
const UNEXPECTED = pattern(String.raw`^(?:(${NAME})\.)?property (\S{1,120}) should not exist`);
const EACH = pattern(`^(${NAME}\\.)?each value in (?:nested property )?(${NAME}) `);
const GO = /^Key: '\w+\.([^']+)' Error:|Go struct field \w*\.([\w.]+) of type/;
const ECHO = /^Unmarshal type error: .{0,80}field=([\w.]+)/;
/** pydantic's text: the path on a line of its own, and the fault indented below it. */
const HEADED = /^([\w.]{1,120}(?: -> \w{1,60}){0,10})\n {2}(?=\S)/;
const NAMED = [
  pattern(`^"([^"]{1,120})" (?:${VERB}|length|contains|with value|failed|missing)`),
  pattern(`^${QUOTED} (?:must|is required)`),
  pattern(String.raw`^.{0,60}?\b${KIND}:? ${QUOTED}`, "i"),
  pattern(`^.{0,60}?${QUOTED} (?:query |path )?${KIND}`, "i"),
  pattern(`^Invalid ${QUOTED}:`),
  pattern(`^(?:invalid|bad|missing|illegal) value (?:for|of) ${QUOTED}`, "i"),
  pattern(`^(?:the |given |provided |supplied )?(?:query |path )?${KIND} (${NAME}) ${RULE}`, "i"),
  pattern(`^(?:the )?(${NAME}) (?:query |path )?param(?:eter)? ${RULE}`, "i"),
  pattern(`^(?:missing|invalid) (?:required )?(${NAME}) (?:query |path )?param(?:eter)?\\.?$`, "i"),
  pattern(`^(?:missing|invalid|unknown) (?:required )?(?:query )?${KIND}(?::| -)? (${NAME})$`, "i"),
  pattern(`^param is missing or the value is empty(?: or invalid)?: (${NAME})`),
  pattern(`^The (${NAME}) field `),
  pattern(`^(?:Invalid value for: )?(?:query|path) param(?:eter)? (${NAME}) (?:${VERB}|\\()`),
  pattern(`^(${NAME}) in (?:body|query|path|header) ${VERB}`),
  pattern(`^Missing keys?: ${QUOTED}$`),
  pattern(`^At path: (${NAME}) --`),
];
const LEADING = pattern(String.raw`^([a-z_][\w.[\]-]{0,120})(?::\s| (?=${VERB}))`);
/** What may follow `field:`. A sentence with a subject of its own follows the name of a module instead. */
const PREDICATE = pattern(
  [
    `^(?:(?:this |the )?(?:field|value|length|input|string|number|array|list|property) )?${RULE}`,
    "^(?:field |non zero value )?(?:required|missing|invalid|empty|blank|too (?:short|long|small|big|large))(?:$|[.:,;]| \\()",
    "^(?:expected|ensure|not an? valid|missing field|required field|unknown (?:field|variant))\\b",
    "^invalid (?:value|type|input|format|length|enum|option|date|email|url|uuid|string|digit)\\b(?! for)",
  ].join("|"),
  "i",
);
/** `address.zip - The zip field must be defined`. */
const DASHED = /^([a-z_][\w.[\]-]{0,120}) - (?=[A-Z])/;
/** `[body.email] Invalid address`. */
const BRACKETED = /^\[((?:body|query|params|headers)\.[\w$.[\]-]{1,120})\] /;
/** io-ts gives each step of the path with its type: `supplied to : User/address: Address/zip: string`. */
const SUPPLIED = /^Invalid value .{0,300}? supplied to :? ?(.*)/s;
const EXPECTING = /^Expecting .{1,300}? at ([\w$.-]{1,120}) but instead got/s;
const CAPITALISED = String.raw`^([A-Z][a-z\d]*(?:\[\d+\])?(?:[ .][a-z\d]+(?:\[\d+\])?){0,3}?) `;
const RAILS = pattern(`${CAPITALISED}(?:${RAILS_ONLY})`);
const RAILS_IN_LIST = pattern(`${CAPITALISED}(?:${RAILS_ONLY}|${VERB})`);

/** Where the next clause starts, for frameworks that join all their messages into one. */
const CLAUSE_BREAK = pattern(
  [
    String.raw`\n(?=\S)`,
    String.raw`, (?=(?:request/)?(?:body|querystring|query|params|headers|data)[/. ])`,
    String.raw`[.,] (?="[^"]{1,120}" )`,
    String.raw`[,;] (?=${NAME}(?:: | ${VERB}))`,
    String.raw`, (?=[A-Z][a-z]{0,40}(?: [a-z]{1,40}){0,3} (?:${RAILS_ONLY}|${VERB}))`,
    String.raw`; (?=\[(?:body|query|params|headers)\.)`,
    String.raw`(?<= at "[^"]{1,120}"); `,
  ].join("|"),
);
const PREAMBLE =
  /^(?:[\w ]{0,40}validation (?:failed|error)s?|invalid (?:request|input)|Failed to deserialize [\w ]{1,60}): |^\d{1,4} validation errors? for \S{1,100}\n/i;

/** A number is an index only within a list. Within a union or an intersection it names a branch. */
function ioTsSteps(trail: string): string[] {
  const [root = "", ...steps] = trail.split(/\/(?=[\w$-]{1,120}: )/);
  const types = [root, ...steps.map((step) => step.slice(step.indexOf(": ") + 2))];
  return steps
    .map((step) => step.slice(0, step.indexOf(":")))
    .filter((name, index) => !/^\d+$/.test(name) || !types[index]?.startsWith("("));
}

/** ozzo-validation nests its clauses, as in `address: (zip: cannot be blank.); name: is too long.` */
function readNestedClauses(text: string): FieldError[] {
  if (!/^[\w-]+: .*\.$/s.test(text) || !/(^|; )[\w-]+: \([\w-]+: /.test(text)) return [];
  const fields: FieldError[] = [];
  const parents: string[] = [];
  for (const clause of text.split(/; (?=[\w-]+: )/, MAX_FIELDS)) {
    const [, opened = "", name = "", words = "", closed = ""] =
      clause.slice(0, MAX_CLAUSE).match(/^((?:[\w-]+: \((?=[\w-]+: ))*)([\w-]+): (.*?)((?:\.\))*)\.?$/s) ?? [];
    parents.push(...opened.split(": (").filter(Boolean));
    if (name) fields.push(fieldError({ segments: [...parents, name] }, words));
    parents.length = Math.max(0, parents.length - closed.length / 2);
  }
  return fields;
}

function pathIn(clause: string, listed: boolean): FieldPath | undefined {
  const bracketed = clause.match(BRACKETED)?.[1];
  if (bracketed) return locate(segmentsOf(bracketed), true);
  const dashed = clause.match(DASHED)?.[1];
  if (dashed && !NOT_A_FIELD.test(dashed) && isErrorText(clause)) return { segments: segmentsOf(dashed) };
  const steps = clause.match(SUPPLIED)?.[1];
  if (steps !== undefined) return { segments: ioTsSteps(steps) };
  const expecting = clause.match(EXPECTING)?.[1];
  if (expecting) return { segments: segmentsOf(expecting) };

  const required = clause.match(REQUIRED);
  const missing = required ? [required[1] ?? required[2] ?? ""] : [];
  const ajv = clause.match(AJV);
  if (ajv && (ajv[2]?.startsWith("/") || required)) {
    return { segments: [...segmentsOf(ajv[2]), ...missing], in: locationNamed(ajv[1]) };
  }
  const trailing = (clause.match(TRAILING) ?? clause.match(/^instance(\S*) requires/))?.[1];
  if (required || (trailing && !/JSON|token/.test(clause))) return { segments: [...segmentsOf(trailing), ...missing] };
  const member =
    clause.match(POINTED) ?? clause.match(UNEXPECTED) ?? clause.match(EACH) ?? clause.match(GO) ?? clause.match(ECHO);
  if (member) return { segments: [...segmentsOf(member[1]), ...segmentsOf(member[2])] };

  const heading = listed && clause.match(HEADED)?.[1];
  if (heading) return { segments: segmentsOf(heading.replaceAll(" -> ", ".")) };

  // A GraphQL "field" is part of the query's text, not of the input.
  if (/^Cannot query field| on type "/.test(clause)) return undefined;
  const leading = clause.match(LEADING)?.[1];
  const isField =
    leading && (listed ? isErrorText(clause) : PREDICATE.test(clause.slice(leading.length + 1).trimStart()));
  if (isField && !NOT_A_FIELD.test(leading)) {
    return locate([...segmentsOf(leading), ...segmentsOf(clause.match(/: missing field `(\w+)`/)?.[1])]);
  }
  for (const shape of NAMED) {
    const name = clause.match(shape)?.[1];
    if (name && name !== "value" && !/^(required|request|this|the|an?|one)$/i.test(name) && isErrorText(clause))
      return locate(segmentsOf(name));
  }
  const label = clause.match(listed ? RAILS_IN_LIST : RAILS)?.[1];
  if (!label || NOT_A_FIELD.test(label.split(" ", 1).join(""))) return undefined;
  return { segments: segmentsOf(label.toLowerCase().replaceAll(" ", "_")) };
}

/**
 * Finds the fields that sentences name, such as `body/zip must match…` or `"zip" is required`. `listed` says that the
 * origin sent a list of messages, where a sentence that starts with a noun is about that field.
 */
export function readProse(texts: string[], listed: boolean): FieldError[] {
  const fields: FieldError[] = [];
  for (const text of texts.slice(0, MAX_FIELDS)) {
    const whole = text.slice(0, MAX_TEXT).trim();
    const rest = whole.replace(PREAMBLE, "");
    const nested = readNestedClauses(rest);
    fields.push(...nested);
    if (nested.length > 0) continue;
    const clauses = listed ? [rest] : rest.split(CLAUSE_BREAK, MAX_FIELDS);
    // Where one clause plainly names a field, the others of its kind do too.
    const isSeries =
      clauses.length > 1 &&
      !/\n/.test(rest) &&
      clauses.every((clause) => LEADING.test(clause)) &&
      clauses.some((clause) => pathIn(clause.slice(0, MAX_CLAUSE), false));
    for (const clause of clauses) {
      const named = pathIn(clause.slice(0, MAX_CLAUSE), listed || rest !== whole);
      const path = named ?? (isSeries ? locate(segmentsOf(clause.match(LEADING)?.[1])) : undefined);
      if (path) fields.push(fieldError(path, clause));
      else if (listed) fields.push({ path: "", message: clause });
    }
  }
  return fields.some(({ path }) => path !== "") ? fields : [];
}
