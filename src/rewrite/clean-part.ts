import { type Finding, findingsIn, showsInternals } from "./internals.ts";
import { BUG_CLASS } from "./private-names.ts";

const MAX_LABELS = 3;
/** Where a clause ends. "at" and "in" count only right before the internal part, as in "… at app.pl line 6". */
const CLAUSE_END = /\n|(?<=[.!?]) |[;:,] | - | [([]| (?:at|in|on)(?= $)/g;
/** What stands before a message and is none of it: a class's short name, or Echo's status. */
const LABEL = /^(?:\w{0,60}(?:Error|Exception): |code=\d{3}, message=)/;

/** The clauses before the first finding. Near a database's words or a secret, only the very first is trusted. */
function headOf(text: string, findings: Finding[]): string {
  const upTo = text.slice(0, findings[0]?.start);
  const wordStart = upTo.search(/(?<=^|[\s([])[^\s([]*$/);
  const before = /^[\s,]/.test(text.slice(upTo.length)) ? `${upTo}\n` : upTo.slice(0, wordStart);
  const ends = Array.from(before.matchAll(CLAUSE_END), ({ index }) => index);
  const isWary = findings.some(({ kind }) => kind === "sql" || kind === "credential" || kind === "address");
  // A database's sentence has such words in its middle.
  const end = isWary ? ends.find((at) => !/^ \w/.test(before.slice(at, at + 2))) : ends.at(-1);
  const [head = ""] = before.slice(0, end ?? 0).split(/\n\s*\n|; /, 1);
  return head.trim();
}

function isSentence(text: string): boolean {
  return /\p{L}{2} +\p{L}|[\u0e00-\ud7ff]{4}/u.test(text);
}

/**
 * What a message that shows internals says before them, or after the name of an exception's class. `judged` is the same
 * text with spaces in place of what is no secret.
 */
export function cleanPart(text: string, judged = text): string | undefined {
  let from = text.length - text.trimStart().length;
  for (let labels = 0; labels < MAX_LABELS; labels++) {
    const [label = ""] = text.slice(from).match(LABEL) ?? [];
    if (BUG_CLASS.test(label)) return undefined;
    from += label.length;
    const findings = findingsIn(judged.slice(from));
    // A debug page is for developers from its first word.
    if (findings.some(({ kind }) => kind === "server")) return undefined;
    const [first] = findings;
    const head = first ? headOf(text.slice(from), findings) : text.slice(from);
    if (isSentence(head)) return showsInternals(judged.slice(from, from + head.length)) ? undefined : head;
    if (first?.kind !== "class") return undefined;
    const name = text.slice(from + first.start).match(/^\S{1,200}: /)?.[0];
    if (!name || BUG_CLASS.test(name)) return undefined;
    from += first.start + name.length;
  }
  return undefined;
}
