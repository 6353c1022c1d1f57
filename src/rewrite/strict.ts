// All that an origin's error may say under `errors.strict`. Whatever this file does not allow, goes.

import { generalCode } from "../errors/catalog.ts";
import { type FieldError, GatewayError } from "../errors/error.ts";
import { withoutEscapes } from "../util/text.ts";
import { foldName } from "./read/members.ts";

const GAP = "…";
/** Of one error. Each costs the length of the request, and a caller can cause thousands of tokens. */
const MAX_LOOKUPS = 200;

const anyOf = (...shapes: string[]): RegExp => new RegExp(`^(?:${shapes.join("|")})$`, "u");

/** Scripts that put no space between words, and their punctuation. They are prose, and end a token as a space does. */
const UNSPACED = String.raw`\u0e00-\u0eff\u3001-\ud7ff！（），：；？`;
/** A card's groups of digits are one token, and so is "port 5432". Neither is a small number. */
const TOKEN = new RegExp(String.raw`(?:(?:\d|\b[Pp]ort) +(?=\d)|[^\s${UNSPACED}])+`, "gu");
/** A token's opening marks, its core and its closing marks. */
const MARKED = /^([([{<>=*"'`“‘„«¿¡]{0,4})(.*?)((?:\(s\))?[)\]}>*"'`”’“».,;:!?]{0,5})$/su;
const QUOTE = /["'`“”‘’„«»[\]]/;
const WORDS = new RegExp(String.raw`[${UNSPACED}]|\p{L}{2,}`, "gu");

const WORD = String.raw`\p{L}[\p{Ll}\p{Lo}\p{M}]{0,23}`;
const IS_WORD = anyOf(
  `${WORD}(?:['’]${WORD})?`,
  String.raw`\p{Lu}{2,5}s?`,
  // Any other hyphen may be a host's, as in `orders-db`.
  `(?:[Nn]on|[Ee]|[Rr]e|[Ww]ell|[Cc]ross|[Mm]ulti|[Tt]wo|[Oo]ne|[Tt]hird)-${WORD}`,
  `${WORD}-(?:[a-z]{2,12}ed|only|in|up)`,
);
const IS_TERM = anyOf(
  // A small number, with its sign or its unit.
  String.raw`[-+$€£]?\d{1,4}(?:[.,]\d{1,2})?(?:%|[kKmMgG]i?[bB]|ms|[smhd])?|\d{1,3}-\d{1,3}`,
  String.raw`[\p{P}\p{Sm}]{0,3}`,
  String.raw`(?:application|audio|font|image|multipart|text|video)/(?:\*|(?:vnd\.api|[a-z]{1,12}\d?)(?:[-+][a-z]{1,12}){0,4})`,
  "(?:(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)[/,]?){1,7}",
  "[Cc]ontent-(?:[Tt]ype|[Ll]ength|[Ee]ncoding)|Idempotency-Key|If-Match",
  String.raw`and/or|e\.g|i\.e|GraphQL|OAuth|NaN|base64|IPv[46]|UTF-8|utf-8|redacted`,
);

/** One step of a field's path, or of a code: a name such as `line1` or `NO_TOKEN`, or an index. */
const IS_NAME = anyOf(String.raw`[\p{L}\p{M}_$@ -]{1,64}(?:\d{1,3}[\p{L}_-]{0,32})?`, String.raw`\d{0,4}`);
const IP_ADDRESS = /\d\.\d{1,3}\.\d{1,3}\.\d/;
/** What a message may put before a field's path. */
const PLACE = /^(?:request[./])?(?:body|query|querystring|params|headers|data)[./]/;

const IS_STANDARD_HEADER = anyOf(
  "allow|accept(?:-patch|-post|-encoding)?|content-range|location|link|vary|upgrade|deprecation|sunset",
  "(?:www|proxy)-authenticate|set-cookie",
  "retry-after(?:-ms)?|x-should-retry|(?:x-)?ratelimit(?:-policy|-limit|-remaining|-reset)?",
  "access-control-(?:allow-(?:origin|credentials|methods|headers)|expose-headers|max-age)",
  "strict-transport-security|referrer-policy|cross-origin-(?:opener|resource|embedder)-policy|origin-agent-cluster",
  "x-(?:content-type-options|frame-options|xss-protection|dns-prefetch-control|download-options)",
  "x-permitted-cross-domain-policies",
);
/** The gateway writes its own in their place. */
const ID_HEADER = /^x-(?:request|correlation)-id$/;
const LIST_HEADER = /^(?:vary|access-control-\w+-headers)$/;
const COUNTING_HEADER = /^(?:retry-after|(?:x-)?ratelimit|content-range|deprecation|access-control-max-age)/;
const IS_COUNT = anyOf(String.raw`@?\d{1,13}(?:\.\d{1,6})?`, String.raw`(?:\*|\d{1,15}-\d{1,15})/(?:\*|\d{1,15})`);
const EXPIRY = /[A-Z][a-z]{2}, \d\d[ -][A-Z][a-z]{2}[ -]\d{4} \d\d:\d\d:\d\d GMT|\b[Mm]ax-[Aa]ge=\d{1,10}\b/g;
const IS_HEADER_TERM = anyOf(
  "error_description|invalid_(?:token|request)|insufficient_scope|resource_metadata",
  "HttpOnly|SameSite|includeSub[Dd]omains|SAMEORIGIN",
  "(?:no|same|strict|unsafe|require|origin)(?:-(?:referrer|when|downgrade|cross|origin|site|none|url|corp)){1,4}",
);

/** A text's runs of letters and digits, each between spaces. A server repeats a value with other escapes and capitals. */
function runsOf(text: string): string {
  return ` ${withoutEscapes(text)} `.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ");
}

/** Each method returns what may leave of one part of an error. */
class Allowlist {
  readonly #request: string;
  readonly #keep: ReadonlySet<string>;
  readonly #fieldNames = new Set<string>();
  #requestRuns?: string;
  #lookups = 0;

  constructor(request: string, keep: string[]) {
    this.#request = request;
    this.#keep = new Set(keep.map(foldName));
  }

  #isInRequest(text: string): boolean {
    this.#lookups++;
    if (this.#lookups > MAX_LOOKUPS) return false;
    this.#requestRuns ??= runsOf(this.#request);
    const runs = runsOf(text);
    return runs !== " " && this.#requestRuns.includes(runs);
  }

  #isFieldPath(text: string): boolean {
    const names = text.replace(PLACE, "").split(/[./[\]]/);
    return names.every((name) => name === "" || this.#fieldNames.has(name));
  }

  #token(token: string): string {
    const [, opening = "", core = "", closing = ""] = MARKED.exec(token) ?? [];
    // A word in quotes is something's name, such as a table's. Only a complaint about a field quotes its choices.
    const isName = this.#fieldNames.size === 0 && QUOTE.test(opening) && QUOTE.test(closing);
    const isPlain = IS_TERM.test(core) || (IS_WORD.test(core) && !isName);
    if (isPlain || this.#isFieldPath(core) || this.#isInRequest(core)) return token;
    // A bracket that opens in the core goes with it, and so does the one that closes it.
    const rest = /[([{]/.test(core) ? closing.replace(/^[)\]}]/, "") : closing;
    return opening + GAP + rest;
  }

  #isPlainValue(header: string, value: string): boolean {
    const isPlain = (part: string): boolean =>
      (COUNTING_HEADER.test(header) && IS_COUNT.test(part)) || IS_HEADER_TERM.test(part) || this.#token(part) === part;
    const parts = value.replace(EXPIRY, " ").replaceAll(/[,;="]/g, " , ");
    return (parts.match(TOKEN) ?? []).every(isPlain);
  }

  #isKnownHeader(name: string): boolean {
    const small = name.toLowerCase();
    return IS_STANDARD_HEADER.test(small) || ID_HEADER.test(small) || this.isKept(name) || this.#isPlainValue("", name);
  }

  isKept(name: string): boolean {
    return this.#keep.has(foldName(name));
  }

  code(code: string | undefined): string | undefined {
    return code?.split(".").every((name) => IS_NAME.test(name)) && !IP_ADDRESS.test(code) ? code : undefined;
  }

  /** From now on, messages may name this field. */
  path(path: string): string {
    if (IP_ADDRESS.test(path) && !this.#isInRequest(path)) return GAP;
    const names = path.split(".").map((name) => (IS_NAME.test(name) || this.#isInRequest(name) ? name : GAP));
    for (const name of names.filter(Boolean)) this.#fieldNames.add(name);
    return names.join(".");
  }

  message(text: string): string | undefined {
    const safe = text.replace(TOKEN, (token) => this.#token(token));
    if (safe === text) return text;
    const joined = safe.replace(/…(?:\s{1,3}…)+/g, GAP);
    const gaps = joined.split(GAP).length - 1;
    const words = joined.match(WORDS)?.length ?? 0;
    return words >= 2 * gaps ? joined : undefined;
  }

  header(name: string, value: string): string | undefined {
    if (this.isKept(name)) return value;
    if (!IS_STANDARD_HEADER.test(name)) return undefined;
    if (LIST_HEADER.test(name)) {
      const items = value.split(",").filter((item) => this.#isKnownHeader(item.trim()));
      return items.join(",").trim() || undefined;
    }
    // A challenge is of use even without one parameter's value.
    const blanked = (parameter: string): string => (this.#isPlainValue(name, parameter) ? parameter : '""');
    const safe = name.endsWith("-authenticate") ? value.replace(/(?<==)(?:"[^"]*"|[^\s,]+)/g, blanked) : value;
    return this.#isPlainValue(name, safe) ? safe : undefined;
  }
}

/**
 * An origin's error with only what is known to be harmless. `request` is the text of what the caller sent, and `keep`
 * names the members of `details` and the headers that the operator vouches for.
 */
export function strictError(error: GatewayError, request: string, keep: string[] = []): GatewayError {
  const { message, fields = [], details = {}, headers = [], note, origin } = error.facts;
  if (!origin) return error;
  const allowed = new Allowlist(request, keep);
  const withPaths = fields.map((field) => ({ ...field, path: allowed.path(field.path) }));
  const keptDetails = Object.entries(details).filter(([name]) => allowed.isKept(name));
  const originHeaders = headers.filter(([name]) => !ID_HEADER.test(name));
  const code = origin.ownCode ? allowed.code(error.code) : error.code;
  const safe = {
    headers: originHeaders.flatMap(([name, value]): [string, string][] => {
      const safeValue = allowed.header(name, value);
      return safeValue === undefined ? [] : [[name, safeValue]];
    }),
    message: message && allowed.message(message),
    fields: withPaths.map(
      (field): FieldError => ({
        path: field.path,
        message: allowed.message(field.message) ?? "Invalid value",
        code: allowed.code(field.code),
        in: field.in,
      }),
    ),
    details: keptDetails.length > 0 ? Object.fromEntries(keptDetails) : undefined,
  };
  const removed = (): string[] => {
    const before = JSON.stringify([error.code, originHeaders, message, fields, details]);
    const after = JSON.stringify([code, safe.headers, safe.message, safe.fields, safe.details ?? {}]);
    const kinds = origin.removed?.() ?? [];
    return after === before ? kinds : [...kinds, "strict"];
  };
  return new GatewayError(code ?? generalCode(origin.status ?? origin.sent), {
    ...safe,
    note,
    // The origin's own envelope would be written in place of these parts.
    origin: { ...origin, ownCode: origin.ownCode && code !== undefined, body: undefined, removed },
  });
}
