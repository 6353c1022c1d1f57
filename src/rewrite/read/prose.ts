import { type FieldError, MAX_FIELDS } from "../../errors/error.ts";
import { type FieldPath, fieldError, locate, locationNamed, splitPath } from "./field-path.ts";
import { isErrorText } from "./members.ts";

const MAX_TEXT = 20_000;
const MAX_CLAUSE = 600;

const NAME = String.raw`[A-Za-z_$][\w$.[\]-]{0,120}`;
const QUOTED = String.raw`["'\x60]([\w$.[\]/-]{1,120})["'\x60]`;
const KIND = "(?:field|param(?:eter)?|property|argument|attribute|header)";
const VERB = String.raw`(?:must|should|may not|cannot|can't|has to|has already|does not (?:have|match|meet|contain)|is (?:required|missing|invalid|empty|not|too|a required|(?:less|greater) than))\b`;
const RAILS_ONLY = String.raw`can['’]t be (?:blank|empty)|is too (?:short|long) \(|has already been taken|is not (?:a number|included in the list)|is the wrong length|doesn['’]t match`;
/** Words that start a sentence without being a field. */
const NOT_A_FIELD =
  /^(an?|the|it|this|that|there|you|we|request|body|payload|json|input|data|value|error|validation|https?)$/i;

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
  pattern(`^Invalid (?:value for )?${QUOTED}:`),
  pattern(`^(?:missing|invalid|unknown) (?:required )?(?:query )?${KIND}(?::| -)? (${NAME})$`, "i"),
  pattern(`^param is missing or the value is empty(?: or invalid)?: (${NAME})`),
  pattern(`^The (${NAME}) field `),
  pattern(`^(?:Invalid value for: )?(?:query|path) param(?:eter)? (${NAME}) (?:${VERB}|\\()`),
  pattern(`^(${NAME}) in (?:body|query|path|header) ${VERB}`),
  pattern(`^Missing keys?: ${QUOTED}$`),
  pattern(`^At path: (${NAME}) --`),
];
const LEADING = pattern(String.raw`^([a-z_][\w.[\]-]{0,120})(?::\s| (?=${VERB}))`);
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
    String.raw`(?<= at "[^"]{1,120}"); `,
  ].join("|"),
);
const PREAMBLE =
  /^(?:[\w ]{0,40}validation (?:failed|error)s?|invalid (?:request|input)|Failed to deserialize [\w ]{1,60}): |^\d{1,4} validation errors? for \S{1,100}\n/i;

function split(spelling: string | undefined): string[] {
  return splitPath(spelling ?? "") ?? [];
}

function pathIn(clause: string, listed: boolean): FieldPath | undefined {
  const required = clause.match(REQUIRED);
  const missing = required ? [required[1] ?? required[2] ?? ""] : [];
  const ajv = clause.match(AJV);
  if (ajv && (ajv[2]?.startsWith("/") || required)) {
    return { segments: [...split(ajv[2]), ...missing], in: locationNamed(ajv[1]) };
  }
  const trailing = (clause.match(TRAILING) ?? clause.match(/^instance(\S*) requires/))?.[1];
  if (required || (trailing && !/JSON|token/.test(clause))) return { segments: [...split(trailing), ...missing] };
  const member =
    clause.match(POINTED) ?? clause.match(UNEXPECTED) ?? clause.match(EACH) ?? clause.match(GO) ?? clause.match(ECHO);
  if (member) return { segments: [...split(member[1]), ...split(member[2])] };

  const heading = listed && clause.match(HEADED)?.[1];
  if (heading) return { segments: split(heading.replaceAll(" -> ", ".")) };

  // A GraphQL "field" is part of the query's text, not of the input.
  if (/^Cannot query field| on type "/.test(clause)) return undefined;
  const leading = clause.match(LEADING)?.[1];
  if (leading && !NOT_A_FIELD.test(leading) && isErrorText(clause)) {
    return locate([...split(leading), ...split(clause.match(/: missing field `(\w+)`/)?.[1])]);
  }
  for (const shape of NAMED) {
    const name = clause.match(shape)?.[1];
    if (name && name !== "value" && isErrorText(clause)) return locate(split(name));
  }
  const label = clause.match(listed ? RAILS_IN_LIST : RAILS)?.[1];
  if (!label || NOT_A_FIELD.test(label.split(" ", 1).join(""))) return undefined;
  return { segments: split(label.toLowerCase().replaceAll(" ", "_")) };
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
    const clauses = listed ? [rest] : rest.split(CLAUSE_BREAK, MAX_FIELDS);
    for (const clause of clauses) {
      const path = pathIn(clause.slice(0, MAX_CLAUSE), listed || rest !== whole);
      if (path) fields.push(fieldError(path, clause));
      else if (listed) fields.push({ path: "", message: clause });
    }
  }
  return fields.some(({ path }) => path !== "") ? fields : [];
}
