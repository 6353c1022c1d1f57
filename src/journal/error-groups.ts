import type { RequestEvent } from "../events/event.ts";
import { isId } from "../paths/fold-ids.ts";
import { truncate } from "../util/text.ts";
import type { Row } from "./tables.ts";

const MAX_WORDS = 160;
/** What can be taken out of an error. A group stores them as bits in this order, so only ever add to the end. */
const REMOVED_KINDS = ["stack", "class", "runtime", "server", "sql", "address", "credential", "path", "dump"];

/** The failures that share an endpoint, a status, a code and a cause. */
export interface ErrorGroup extends Pick<Row<"groups">, "endpoint" | "status" | "code" | "message" | "refused"> {
  /** Equal for the failures of one group. The id is its hash. */
  key: string;
}

function folded(text: string, status: number): string {
  // A stack's frames differ from one deploy to the next, and its first line says what happened.
  const [line = ""] = text.trim().split(/\n|\\n/, 1);
  const words = line.replace(/(?<!\w)\/[^\s"']+/g, ":path").replace(/[\w@-]+(?:\.[\w@-]+)*/g, (word) => {
    if (/^[\d.]+$/.test(word)) return word === String(status) ? word : ":n";
    const isToken = word.includes("@") || (/\d/.test(word) && (isId(word) || word.includes("_")));
    return isToken ? ":id" : word;
  });
  return truncate(words, MAX_WORDS);
}

/** The field at fault, or else what was said, less the ids and numbers that differ from one request to the next. */
export function causeOf({ status, failure, explanation }: RequestEvent): Pick<ErrorGroup, "key" | "message"> {
  const [field] = explanation?.fields ?? [];
  if (status < 500 && field !== undefined) {
    const withoutIds = field.replace(/[^.]+/g, (step) => (isId(step) ? ":n" : step));
    const path = truncate(withoutIds, MAX_WORDS);
    return { key: path, message: `${path}: ${folded(explanation?.fieldMessage ?? "", status)}` };
  }
  const said = failure?.origin_said || failure?.reason || failure?.config_error;
  const text = status >= 500 ? said || explanation?.message : explanation?.message || said;
  const message = folded(text ?? "", status);
  return { key: message, message };
}

export function groupOf(event: RequestEvent, endpoint: string): ErrorGroup {
  const { status } = event;
  const code = event.failure?.code ?? event.explanation?.code ?? null;
  const isRefused = event.fault === "gateway";
  const cause = causeOf(event);
  const key = JSON.stringify([endpoint, status, code, isRefused, cause.key]);
  return { key, endpoint, status, code, message: cause.message, refused: Number(isRefused) };
}

/** Takes the failures of a group that there is no room for. It has no code, which may be made of what a caller sent. */
export function overflowOf({ status, refused }: ErrorGroup): ErrorGroup {
  const key = `${status} ${refused > 0}`;
  return { key, endpoint: "(other)", status, code: null, message: "Too many kinds of error to tell apart", refused };
}

export function bitsOf(kinds: string[]): number {
  return kinds.reduce((bits, kind) => bits | (1 << REMOVED_KINDS.indexOf(kind)), 0);
}

export function kindsOf(bits: number): string[] {
  return REMOVED_KINDS.filter((_, index) => bits & (1 << index));
}
