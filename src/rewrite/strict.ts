// All that an origin's error may say under `errors.strict`. Whatever this file does not allow, goes.
// It has the rules for names, for prose and for headers, and then `strictError`, which applies them.

import { generalCode } from "../errors/catalog.ts";
import { type ErrorInit, type FieldError, GatewayError } from "../errors/error.ts";
import { isString } from "../util/json.ts";
import { withoutEscapes } from "../util/text.ts";
import { foldName, nameList } from "./read/members.ts";

const GAP = "…";
/** A look-up scans the whole request, and an error may hold thousands of tokens, so one error gets only so many. */
const MAX_LOOKUPS = 200;

const exactly = (...shapes: string[]): RegExp => new RegExp(`^(?:${shapes.join("|")})$`, "u");

/** A text's runs of letters and digits, each between spaces. A server repeats a value with other escapes and capitals. */
function runsOf(text: string): string {
  return ` ${withoutEscapes(text)} `.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ");
}

/** What the caller sent, which may leave whatever it looks like. Unlike `OwnWords`, it matches only whole runs. */
class Sent {
  readonly #text: string;
  #runs?: string;
  #lookups = 0;

  constructor(text: string) {
    this.#text = text;
  }

  holds(text: string): boolean {
    this.#lookups++;
    if (this.#lookups > MAX_LOOKUPS) return false;
    this.#runs ??= runsOf(this.#text);
    const runs = runsOf(text);
    return runs !== " " && this.#runs.includes(runs);
  }
}

// Names: the steps of a field's path, and codes.

const NAME_CHARACTERS = /^\$?[\p{L}\p{M}\d_ -]{0,64}$/u;
/** Digits inside a word, as in `a3f9c2`, or more than four in all. */
const DIGITS_OF_AN_ID = /\p{Ll}\d+\p{Ll}|\p{Lu}\d+\p{Lu}(?!\p{Ll})|(?:\d\D*){5}/u;
/** One word of a name in camel case, with the digits at its edge. */
const HUMP = /\d*(?:\p{Lu}+(?!\p{Ll})|\p{Lu}?[^\p{Lu}\d]+)\d*/gu;
const SHORT_WORD = /^(?:id|at|by|in|is|no|of|on|or|to|up)$/i;
const MAX_ABBREVIATION = 5;

function isPronounceable(word: string): boolean {
  if (SHORT_WORD.test(word) || /\P{ASCII}/u.test(word)) return true;
  return /^[a-z]{3,}\d*$/i.test(word) && /[aeiouy]/i.test(word) && !/[^aeiouy\d]{6}/i.test(word);
}

/** Words joined by `_`, `-` or camel case. A random id has many humps that are no words, and `s3Key` only one. */
function isName(text: string): boolean {
  if (!NAME_CHARACTERS.test(text) || DIGITS_OF_AN_ID.test(text)) return false;
  return text.split(/[$_ -]/).every((run) => {
    const [abbreviation = "", another] = (run.match(HUMP) ?? []).filter((hump) => !isPronounceable(hump));
    return another === undefined && abbreviation.length <= MAX_ABBREVIATION;
  });
}

/** What has dots in it and is no path, although each of its steps may be a name. */
const NOT_A_PATH = {
  email: /.@/,
  ipOrCard: /\d(?:[.-]\d{1,4}){3}/,
  host: /\.(?:com|io|example|corp|lan|svc)$/,
  // Without a hyphen, these may be fields, as in `price.net`.
  hyphenatedHost: /-[^-]*\.(?:net|org|local|internal|cloud|dev|app)$/,
  file: /\.[^.]+\.(?:csv|json|xml|ya?ml|txt|log|conf|ini|pdf|sql|db)$/,
  javaClass: /^(?:com|org|net|io)\.[^.]+\./,
};

function mayBePath(text: string): boolean {
  return !Object.values(NOT_A_PATH).some((shape) => shape.test(text));
}

function safePath(path: string, sent: Sent): string {
  if (!mayBePath(path)) return sent.holds(path) ? path : GAP;
  const steps = path.split(".").map((step) => (isName(step) || sent.holds(step) ? step : GAP));
  return steps.join(".");
}

function safeCode(code: string | undefined): string | undefined {
  return code !== undefined && mayBePath(code) && code.split(".").every(isName) ? code : undefined;
}

/** `card_declined` or `NO_FUNDS`. A class has mixed case, and a database's code has digits. */
const API_CODE = /^(?:[a-z][a-z_.-]+|[A-Z][A-Z_]+)$/;
/** Node's, its libraries' and Elasticsearch's: `EPIPE`, `ER_DUP_KEY`, `FST_ERR_VALIDATION`, `parse_exception`. */
const LIBRARY_CODE = /^E[A-Z]+$|^ER?_|(?:^|_)ERR_|exception$/;

function isApiCode(code: unknown): boolean {
  return isString(code) && API_CODE.test(code) && !LIBRARY_CODE.test(code) && safeCode(code) !== undefined;
}

/** The words in which validators complain of a value. A server's trouble, as in "… is not a table", has none. */
const COMPLAINT_WORDS = new Set(
  nameList(`
    required requires missing blank empty null defined invalid valid validation expected expecting match matches format
    pattern type one string number integer int boolean array object date email url uuid positive negative between
    than least most equal length size long short small big large characters digits contain taken unique at
    field param parameter property attribute header matched non-empty text greater less minimum maximum exceed`),
);
/** An unknown field, a bound, or a choice in quotes. */
const OTHER_COMPLAINT = /is not allowed$|should not exist$|(?:[<>]=?| be) ?-?\d| be ["']/;
const ENVIRONMENT_VARIABLE = /[A-Z]{2}_[A-Z]{2}/;

function isComplaint({ path, message, in: location }: FieldError): boolean {
  const lowerCase = message.toLowerCase();
  // A plain word would leave in the message anyway.
  const isAboutWord = IS_WORD.test(path) && lowerCase.startsWith(`${path.toLowerCase()} `);
  if (location !== undefined || isAboutWord || OTHER_COMPLAINT.test(message)) return true;
  return lowerCase.split(/[^\w.-]+|\.(?!\w)/).some((word) => COMPLAINT_WORDS.has(word));
}

/** Of the fields that were guessed from sentences, those that the caller sent, or that a validator would name. */
function believedFields(guesses: FieldError[], sent: Sent): FieldError[] {
  const isFromValidator = guesses.some(isComplaint);
  return guesses.filter(({ path, message }) => {
    const isFile = /^["'`]\//.test(message);
    const isFieldShaped = safePath(path, sent) === path && !ENVIRONMENT_VARIABLE.test(path) && !isFile;
    return (isFromValidator && isFieldShaped) || sent.holds(path);
  });
}

// Prose: messages, and the values of headers.

/** Scripts that put no space between words. They and their punctuation are prose, and end a token as a space does. */
const UNSPACED = String.raw`\u0e00-\u0eff\u3040-\ud7ff`;
const UNSPACED_MARKS = String.raw`\u3001-\u303f！（），：；？`;
/** A card's groups of digits are one token, and so is "port 5432". Neither is a small number. */
const BEFORE_DIGITS = String.raw`(?:\d{4},|\d|\bports?["']?:?) {1,9}(?=\d)`;
const UNSPACED_FOLDER = String.raw`[/\\][${UNSPACED}]+`;
const TOKEN = new RegExp(String.raw`(?:${BEFORE_DIGITS}|${UNSPACED_FOLDER}|[^\s${UNSPACED}${UNSPACED_MARKS}])+`, "giu");
/** A token's opening marks, its core and its closing marks. */
const PUNCTUATED = /^([([{<>=*"'`“‘„«¿¡]{0,4})(.*?)((?:\(s\))?[)\]}>*"'`”’“».,;:!?]{0,5})$/su;
const QUOTE = /["'`“”‘’„«»[\]]/;
const WORDS = new RegExp(String.raw`[${UNSPACED}]|\p{L}{2,}`, "gu");

const WORD = String.raw`\p{L}[\p{Ll}\p{Lo}\p{M}]{0,23}`;
const ACRONYM = String.raw`\p{Lu}{2,5}s?`;
const IS_WORD = exactly(`${WORD}(?:['’]${WORD})?`, ACRONYM);

/** What is harmless although it is no plain word, or stands in quotes. */
const TERMS = {
  smallNumber: String.raw`[-+$€£]?\d{1,4}(?:[.,]\d{1,2})?(?:%|[kKmMgG]i?[bB]|ms|[smhd])?`,
  roundNumber: String.raw`[$€£]?(?:[1-9]\d?0{3,9}|\d{1,3}(?:,000){1,3})`,
  range: String.raw`\d{1,3}-(?:\d{1,3}|digit|character|letter|byte|bit|second|minute|hour|day)`,
  // An earlier one may be a date of birth.
  recentDate: String.raw`20[2-9]\d-\d\d-\d\d(?:T\d\d:\d\d(?::\d\d(?:\.\d{3})?)?Z?)?`,
  punctuation: String.raw`[\p{P}\p{Sm}]{0,3}`,
  wordlessPattern: String.raw`/?\^(?:a-[zf]|A-[ZF]|[01]-9|\\[dws]|\{\d{1,3}(?:,\d{1,3})?|[\p{P}\p{S}]){1,80}`,
  dateFormat: "(?:YYYY|yyyy|MM|mm|DD|dd|HH|hh|ss)(?:[-/.:T](?:YYYY|yyyy|YY|MM|mm|DD|dd|HH|hh|ss)){1,5}",
  valueType: "string|number|integer|boolean|array|object|null|date|time|date-time|email|uri|uuid",
  jwtClaim: "exp|nbf|iat|aud|iss|sub|jti|alg|kid",
  method: "(?:(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)[/,]?){1,7}",
  header: "[Cc]ontent-(?:[Tt]ype|[Ll]ength|[Ee]ncoding)|Accept-Language|ETag|Idempotency-Key|If-Match|X-API-Key",
  standard: String.raw`GraphQL|OAuth|NaN|base64|IPv[46]|UTF-8|utf-8|2FA|E\.164|(?:RFC|ISO)-?\d{3,4}`,
  abbreviation: String.raw`and/or|e\.g|i\.e`,
  mask: "redacted",
  // Any other hyphen may be a host's, as in `orders-feed`.
  negation: "[Nn]on-[a-z]{1,16}",
  phrasalVerb: "(?:[Ss]ign|[Ll]og|logged|signed|built|opt|follow)-(?:in|up|out)|[Rr]e-(?:enter|try|send|authenticate)",
  adjective: "(?:well|comma|url|URL|form|base64|JSON|rate)-(?:formed|separated|encoded|limited)|(?:read|write)-only",
  compound: "[Ee]-mail|[Tt]wo-factor|[Mm]ulti-factor|[Oo]ne-time|third-party|[Cc]ross-(?:origin|site)|alpha-numeric",
};
const IS_TERM = exactly(...Object.values(TERMS));

/** Subtypes are listed, since `application/config` is a file. */
const IS_MEDIA_TYPE = exactly(
  String.raw`(?:application|text|image|audio|video|multipart)/\*`,
  String.raw`(?:application|text|image)/(?:[a-z\d.-]{1,30}\+)?(?:json|xml)`,
  "application/(?:x-www-form-urlencoded|octet-stream|(?:x-)?(?:ndjson|protobuf|yaml|msgpack)|graphql|grpc|pdf|g?zip)",
  "text/(?:plain|html|csv|markdown|event-stream)|multipart/(?:form-data|mixed|related)",
  "(?:image|audio|video)/(?:png|jpe?g|gif|webp|avif|heic|tiff|mpeg|mp[34]|wav|ogg|webm)",
);

/** How validators list the values that they accept. Only there is `on_hold` or `CANCELLED` a choice, and no table. */
const LISTS_CHOICES =
  /\b(?:be|is not|expected) one of\b|\ballowed values\b|\b(?:must be|should be|[Ee]xpected) \(?["']/;
/** What a message may put before a field's path. */
const PLACE = /^(?:request[./])?(?:body|query|querystring|params|headers|data)[./]/;

function isChoice(text: string): boolean {
  return /^(?:[a-z_]+|[A-Z_]+)$/.test(text) && isName(text);
}

// Headers.

/** The standard headers, by what they may hold. */
const HEADERS = {
  plain: nameList(`
    accept accept-encoding accept-patch accept-post link location set-cookie sunset upgrade x-should-retry
    access-control-allow-credentials access-control-allow-origin referrer-policy strict-transport-security
    cross-origin-embedder-policy cross-origin-opener-policy cross-origin-resource-policy origin-agent-cluster
    x-content-type-options x-dns-prefetch-control x-download-options x-frame-options x-xss-protection
    x-permitted-cross-domain-policies`),
  counts: nameList("retry-after retry-after-ms content-range deprecation access-control-max-age"),
  methods: nameList("allow access-control-allow-methods"),
  names: nameList("vary access-control-allow-headers access-control-expose-headers"),
  challenges: nameList("www-authenticate proxy-authenticate"),
  // The gateway writes its own in their place.
  ids: nameList("x-request-id x-correlation-id"),
};
const STANDARD_HEADERS = new Set(Object.values(HEADERS).flat());
/** The prefix alone would let the number in `X-RateLimit-Account` out. */
const RATE_LIMIT = /^(?:x-)?rate-?limit(?:-(?:limit|remaining|reset|used|policy)(?:-[a-z]{1,12}){0,2})?$/;

function isStandard(header: string): boolean {
  return STANDARD_HEADERS.has(header) || RATE_LIMIT.test(header);
}

const COUNTS = {
  number: String.raw`@?\d{1,13}(?:\.\d{1,6})?`,
  byteRange: String.raw`(?:\*|\d{1,15}-\d{1,15})/(?:\*|\d{1,15})`,
  duration: String.raw`(?:\d{1,4}(?:\.\d{1,3})?(?:ms|[hms])){1,3}`,
  policy: String.raw`\d{1,9}-in-\d{1,4}[a-z]{1,7}`,
};
const IS_COUNT = exactly(...Object.values(COUNTS));
/** A rate limit's partition key, which is often a hash of the caller's address. */
const PARTITION_KEY = /; ?pk=:[^:]*:/g;
const EXPIRY = /[A-Z][a-z]{2}, \d\d[ -][A-Z][a-z]{2}[ -]\d{4} \d\d:\d\d:\d\d GMT|\b[Mm]ax-[Aa]ge=\d{1,10}\b/g;
const HEADER_TERMS = {
  attribute: "HttpOnly|SameSite|includeSub[Dd]omains|SAMEORIGIN",
  openerPolicy: "same-origin-allow-popups",
  policy:
    "(?:no|same|strict|unsafe|require|origin)(?:-(?:referrer|when|downgrade|cross|origin|site|none|url|corp)){1,4}",
  algorithm: "(?:[EHPR]S|SHA-)(?:256|384|512)|EdDSA|MD5",
};
const IS_HEADER_TERM = exactly(...Object.values(HEADER_TERMS));
const IS_METHOD = /^(?:[A-Z]{3,10}|\*)$/;
/** A challenge's parameter: its name, and its value with any quotes. */
const PARAMETER = /(?<![^\s,])([\w-]+)=("(?:[^"\\]|\\.)*"|[^\s,]*)/g;

function isScheme(text: string): boolean {
  return text === "DPoP" || IS_WORD.test(text) || (/^[A-Z]/.test(text) && isName(text));
}

function onlyItems(list: string, isAllowed: (item: string) => boolean): string | undefined {
  const items = list.split(",").filter((item) => isAllowed(item.trim()));
  return items.join(",").trim() || undefined;
}

// The rules, applied to one error.

/** What may leave of the texts of one error. */
class Allowlist {
  readonly #sent: Sent;
  readonly #keep: ReadonlySet<string>;
  readonly #fieldNames: ReadonlySet<string>;

  /** `fields` are those that leave, and so a message may name them. */
  constructor(sent: Sent, keep: string[], fields: FieldError[]) {
    this.#sent = sent;
    this.#keep = new Set(keep.map(foldName));
    this.#fieldNames = new Set(fields.flatMap(({ path }) => path.split(".")).filter(Boolean));
  }

  isKept(name: string): boolean {
    return this.#keep.has(foldName(name));
  }

  #isFieldPath(text: string): boolean {
    const names = text.replace(PLACE, "").split(/[./[\]]/);
    return names.every((name) => name === "" || this.#fieldNames.has(name));
  }

  #allows(token: string, isAmongChoices = false): boolean {
    const [, opening = "", core = "", closing = ""] = PUNCTUATED.exec(token) ?? [];
    // A word in quotes is something's name, such as a table's, except in an error about fields.
    const isQuotedName = this.#fieldNames.size === 0 && QUOTE.test(opening) && QUOTE.test(closing);
    if (IS_WORD.test(core) && !isQuotedName) return true;
    if (IS_TERM.test(core) || IS_MEDIA_TYPE.test(core)) return true;
    if (isAmongChoices && core.split(/,|"\|"/).every(isChoice)) return true;
    return this.#isFieldPath(core) || this.#sent.holds(core);
  }

  message(text: string): string | undefined {
    const listsChoices = LISTS_CHOICES.test(text);
    const safe = text.replace(TOKEN, (token) => (this.#allows(token, listsChoices) ? token : gapFor(token)));
    if (safe === text) return text;
    const joined = safe.replace(/…(?:\s{1,3}…)+/g, GAP);
    const gaps = joined.split(GAP).length - 1;
    const words = joined.match(WORDS)?.length ?? 0;
    return words >= 2 * gaps ? joined : undefined;
  }

  #isPlainValue(value: string, hasCounts = false): boolean {
    const spaced = value.replace(EXPIRY, " ").replaceAll(/[,;="]/g, " , ");
    const isPlain = (token: string): boolean =>
      (hasCounts && IS_COUNT.test(token)) || IS_HEADER_TERM.test(token) || this.#allows(token);
    return (spaced.match(TOKEN) ?? []).every(isPlain);
  }

  #isKnownHeader(name: string): boolean {
    return isStandard(name.toLowerCase()) || this.isKept(name) || this.#isPlainValue(name);
  }

  #allowsParameter(name: string, value: string, status: number): boolean {
    // A 5xx keeps none of the origin's sentences.
    if (status >= 500 && value.includes(" ")) return false;
    if (name === "error" || name === "scope") return value.split(/[" :]/).every((code) => safeCode(code) === code);
    return this.#isPlainValue(value);
  }

  /** A challenge is of use even without a parameter's value. */
  #challenge(value: string, status: number): string | undefined {
    const schemes = value.replace(PARAMETER, "").match(/[^\s,]+/g) ?? [];
    const names = Array.from(value.matchAll(PARAMETER), ([, name = ""]) => name);
    if (!schemes.every(isScheme) || !names.every(isName)) return undefined;
    return value.replace(PARAMETER, (whole, name: string, text: string) =>
      this.#allowsParameter(name, text, status) ? whole : `${name}=""`,
    );
  }

  header(name: string, value: string, status: number): string | undefined {
    if (this.isKept(name)) return value;
    if (!isStandard(name)) return undefined;
    if (HEADERS.challenges.includes(name)) return this.#challenge(value, status);
    if (HEADERS.methods.includes(name)) return onlyItems(value, (item) => IS_METHOD.test(item));
    if (HEADERS.names.includes(name)) return onlyItems(value, (item) => this.#isKnownHeader(item));
    const hasCounts = HEADERS.counts.includes(name) || RATE_LIMIT.test(name);
    const keyless = value.replace(PARTITION_KEY, "");
    return this.#isPlainValue(keyless, hasCounts) ? keyless : undefined;
  }
}

/** A gap, with the punctuation that stood around the token. */
function gapFor(token: string): string {
  const [, opening = "", core = "", closing = ""] = PUNCTUATED.exec(token) ?? [];
  // A bracket that opens in the core goes with it, and so does the one that closes it.
  const rest = /[([{]/.test(core) ? closing.replace(/^[)\]}]/, "") : closing;
  return opening + GAP + rest;
}

/** Every part of an error that this file may change or leave out. */
function partsOf({ message, fields = [], details = {}, headers = [] }: ErrorInit): (string | undefined)[] {
  const ofFields = fields.flatMap((field) => [field.path, field.message, field.code]);
  return [message, ...ofFields, ...Object.keys(details), ...headers.flat()];
}

/**
 * An origin's error with only what is known to be harmless. `request` is the text of what the caller sent, and `keep`
 * names the members of `details` and the headers that the operator vouches for.
 */
export function strictError(error: GatewayError, request: string, keep: string[] = []): GatewayError {
  const { message, fields = [], details = {}, note, origin } = error.facts;
  if (!origin) return error;
  const sent = new Sent(request);
  const believed = origin.areFieldsGuessed ? believedFields(fields, sent) : fields;
  const located = believed.map((field) => ({ ...field, path: safePath(field.path, sent) }));
  const allowed = new Allowlist(sent, keep, located);
  const internals = (): string[] => origin.removed?.() ?? [];
  // Beside internals, the code may be a library's.
  const isOwnCode = (name: string): boolean =>
    name === "origin_code" && isApiCode(details.origin_code) && internals().length === 0;
  const members = Object.entries(details).filter(([name]) => allowed.isKept(name) || isOwnCode(name));
  const headers = (error.facts.headers ?? []).filter(([name]) => !HEADERS.ids.includes(name));

  const code = origin.ownCode ? safeCode(error.code) : error.code;
  const safe: ErrorInit = {
    headers: headers.flatMap(([name, value]): [string, string][] => {
      const safeValue = allowed.header(name, value, origin.sent);
      return safeValue === undefined ? [] : [[name, safeValue]];
    }),
    message: message && allowed.message(message),
    fields: located.map((field) => ({
      path: field.path,
      message: allowed.message(field.message) ?? "Invalid value",
      code: safeCode(field.code),
      in: field.in,
    })),
    details: members.length > 0 ? Object.fromEntries(members) : undefined,
  };
  const removed = (): string[] => {
    const left = partsOf(safe);
    const isWhole = partsOf({ message, fields, details, headers }).every((part, index) => part === left[index]);
    return isWhole && code === error.code ? internals() : [...internals(), "strict"];
  };
  return new GatewayError(code ?? generalCode(origin.status ?? origin.sent), {
    ...safe,
    note,
    // The origin's own envelope would be written in place of these parts.
    origin: { ...origin, ownCode: origin.ownCode && code !== undefined, body: undefined, removed },
  });
}
