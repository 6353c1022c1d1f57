import type { RequestEvent } from "../events/event.ts";
import { isId } from "../paths/fold-ids.ts";
import { truncate } from "../util/text.ts";

const MAX_WORDS = 160;

/** What the failures of one group have in common, beside their endpoint, status and code. */
export interface Cause {
  key: string;
  message: string;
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

export function causeOf({ status, failure, explanation }: RequestEvent): Cause {
  const said = failure?.origin_said || failure?.reason || failure?.config_error;
  const [field] = explanation?.fields ?? [];
  if (status < 500 && field !== undefined) {
    const path = truncate(
      field.replace(/[^.]+/g, (step) => (isId(step) ? ":n" : step)),
      MAX_WORDS,
    );
    return { key: path, message: `${path}: ${folded(explanation?.fieldMessage ?? "", status)}` };
  }
  const message = folded((status >= 500 && said) || explanation?.message || said || "", status);
  return { key: message, message };
}
