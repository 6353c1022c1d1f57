import { percentDecode, truncate, unescaped, withoutEscapes } from "../util/text.ts";
import { COMMON_IN_LOG, OTHER_IN_LOG } from "./names.ts";

export const MASK = "[redacted]";
// Shorter values are ordinary words too often to be replaced wherever they stand.
export const MIN_SECRET = 8;
const LOGGED = 300;

// Every repeat is bounded, cannot fail or starts at a word's edge, which keeps masking linear.
const ASSIGNS = String.raw`(?:\\?["']|&quot;|&#39;)?\s{0,3}(?:=>|[=:])\s{0,3}`;
/** Words that open the reason why a credential was refused. Any other word in their place may be the credential. */
const REASON =
  "(?:Bearer|Basic|(?<=an Authorization: )[\\w-]{1,40}) header\\.?|signature|audience|issuer|subject|algorithm|token|jwt|invalid|missing|expired|malformed|not";
/** Taken up to its closing brace. Cut at a space, it would lose a name inside it and leave that name's value. */
const OBJECT = String.raw`\[?\{(?:"[^"]*"?|[^"}])*\}?`;
/** A value may start with another secret's name, as in `secret: password: x`. It then runs on to that name's value. */
const INNER_NAMES = String.raw`(?:[\w.(-]{0,60}(?:${COMMON_IN_LOG}|${OTHER_IN_LOG})${ASSIGNS}){0,4}`;
const VALUE = String.raw`(?!(?<=: )(?:${REASON})(?![^\s,;]))${INNER_NAMES}(?:${OBJECT}|\\?"[^"]{0,300}|'[^']{0,300}|[^\s,;]{1,300})`;
const URL_USER = /(:\\?\/\\?\/)[^\s/]{1,300}@/g;
const AFTER_SCHEME = /\b(bearer|basic)(\s|%20){1,3}[\w.~+/=-]{8,}/gi;
const AFTER_COMMON_NAME = new RegExp(`((?:${COMMON_IN_LOG}|"input|"(?:rejected)?value)${ASSIGNS})${VALUE}`, "gi");
const AFTER_OTHER_NAME = new RegExp(`((?:${OTHER_IN_LOG})${ASSIGNS})${VALUE}`, "gi");
const PEM = /-----BEGIN [\s\S]*/;
const KNOWN_TOKEN = /\beyJ[\w-]{5,}[\w.-]*|\b(?:sk|rk|pk|gh[pousr]|xox[a-z]|whsec)[_-][\w-]{8,}|\bAKIA\w{16}/g;
const RANDOM_RUN = /(?<![a-z\d])(?<!\breq_|\bkey_)(?=[a-z]{0,64}\d)[a-z\d]{24,}/gi;

/** Replaces each known secret, as it is and as JSON and URLs spell it. */
export function redact(text: string, secrets: readonly string[]): string {
  let result = text;
  for (const secret of secrets) {
    if (secret.length < MIN_SECRET || secret.length > result.length) continue;
    if (result.includes(secret)) result = result.replaceAll(secret, MASK);
    if (result.includes("\\/")) result = result.replaceAll(secret.replaceAll("/", "\\/"), MASK);
    if (result.includes("%")) result = result.replaceAll(encodeURIComponent(secret.toWellFormed()), MASK);
  }
  return result;
}

/** Reads escaped bytes, as in Python's `b'Zo\xc3\xab'`, as UTF-8 where they are that. */
export function withBytesRead(text: string): string {
  return text.replace(/(?:\\{1,4}x[89a-f][\da-f])+/gi, (run) => {
    const read = percentDecode(run.replace(/\\+x/gi, "%"));
    return read.startsWith("%") ? run : read;
  });
}

/** Replaces a secret that other escapes hide. Where there is one, the text loses its escapes. */
function redactEscaped(text: string, secrets: readonly string[]): string {
  if (!/[%&\\]/.test(text)) return text;
  let result = text;
  // One layer first, since a secret may itself hold what looks like an escape.
  for (const decode of [withoutEscapes, unescaped]) {
    const plain = decode(withBytesRead(result)).replaceAll("\\\\", "\\");
    const masked = redact(plain, secrets);
    if (masked !== plain) result = masked;
  }
  return result;
}

interface MaskOptions {
  /** For an id, where a long random run is no sign of a secret. */
  opaque?: boolean;
  /** Masks more, once no secret's sign can be lost by that, and before the text is cut. */
  last?: (text: string) => string;
}

/** The start of a text, fit for a log: without the known secrets or anything shaped like one. */
export function mask(text: string, secrets: readonly string[], { opaque, last }: MaskOptions = {}): string {
  // More is masked than is kept, so that the cut cannot leave half a secret unrecognised.
  let result = redactEscaped(redact(text, secrets).slice(0, LOGGED * 8), secrets).slice(0, LOGGED * 2);
  // Before the names, which would take its first word for their value.
  result = result.replace(PEM, MASK);
  // Each plain test is several times faster than the patterns that it spares.
  const hasColonOrEquals = /[=:]/.test(result);
  if (hasColonOrEquals) result = result.replace(URL_USER, `$1${MASK}@`);
  result = result.replace(AFTER_SCHEME, `$1 ${MASK}`);
  if (hasColonOrEquals) result = result.replace(AFTER_COMMON_NAME, `$1${MASK}`);
  result = result.replace(KNOWN_TOKEN, MASK);
  if (!opaque && /[a-z\d]{24}/i.test(result)) result = result.replace(RANDOM_RUN, MASK);
  // Last, because what it takes for a value may be the sign of another secret, as in `pass: token: abc`.
  if (hasColonOrEquals) result = result.replace(AFTER_OTHER_NAME, `$1${MASK}`);
  return truncate(last?.(result) ?? result, LOGGED);
}
