import { SECRET_IN_TEXT } from "../secrets/names.ts";
import { BoundedMap, getOrCreate } from "../util/maps.ts";
import { withoutEscapes } from "../util/text.ts";
import { BUG_CLASS } from "./private-names.ts";

// A text is examined in windows that overlap, which keeps the work linear.
const WINDOW = 2000;
const OVERLAP = 500;
const SOURCE = "py|rb|ru|erb|java|kt|scala|go|rs|cs|php|[cm]?[jt]sx?|exs?|erl|p[lm]|lua|swift|c|cc|cpp|jar|dll";

const ASSIGNED = String.raw`(?:=[^\s&]{3}|["']\s?(?::|=>)\s?["'][^\s"']{6}|: (?=\S{0,40}[\d_])\S{6})`;

const STACK_FRAMES = [
  String.raw`\bat (?:async |new )?[\w$.<>/[\]\x60]{1,200} ?\([^)\n]{0,300}(?:[A-Za-z]:\d|<anonymous>|native|Native Method|Unknown Source)`,
  String.raw`(?:^|\n)\s{1,12}at [\w$<]{1,100}[.(]|\n(?: {3,12}|\t)at \S|\bat [A-Z]\w{0,60}\.[\w.<>\x60]{1,200}\(`,
  String.raw`\w\.(?:${SOURCE})(?::(?:line )?\d|\(\d|", line \d|(?: on)? line \d)`,
  String.raw`Traceback \(most|[Ss]tack ?[Tt]race:|goroutine \d|node:internal|\bpanic(?::|ked at)|#\d{1,3} \{main\}`,
];
const CLASS_NAMES = [
  String.raw`\b(?:javax?|jakarta|org|com|io|net|sun|System|Microsoft|django|sqlalchemy|psycopg2?|pymysql|werkzeug)\.(?:[a-z]\w{0,40}\.){0,8}[A-Z][a-z]`,
  String.raw`\b[A-Z]\w{1,60}(?:::|\\)[A-Z][a-z]|#<[A-Z]|<class '|object at 0x| at 0x[\da-f]{6,16}>|\w\.[a-zA-Z]\w{0,40}\.[A-Z]\w{0,60}Exception\b`,
  // An exception or a connection as Python prints it. An application raises the two exceptions here for its caller.
  String.raw`\b(?!Value|Validation)[A-Z][A-Za-z]{0,60}(?:(?:Error|Exception)\((?:['"\d]|[A-Z]\w{1,60}\()|\(host=')`,
  // graphql-request writes its whole call into its message.
  String.raw`: \{"response":\{"`,
];
/** What a language's runtime says of a bug. */
const RUNTIME_FAULTS = [
  // A bug's class before its message, unless an application threw it to state a rule.
  String.raw`(?:${BUG_CLASS.source})\w{0,60}(?<=Error|Exception): (?![\w.']{1,60} (?:must|is required)\b)`,
  // A bad call, in Python's words and in PHP's.
  String.raw`\w\(\)(?: missing \d{1,2} required | takes [\w ]{1,20} positional | got (?:an unexpected|multiple) |: Argument #)`,
  String.raw`\[Errno -?\d|\bCommand '.{1,300}' (?:returned non-zero|timed out)|No module named |cannot import name '|(?:name|variable) '\w{1,80}' (?:is not defined|where it)`,
  String.raw`Cannot (?:read|set|destructure) propert(?:y|ies) |\bis not (?:a function|a constructor|iterable)\b|(?:undefined|null) is not an object|Maximum call stack`,
  String.raw`object (?:has no attribute|is not (?:subscriptable|callable|iterable))|' has no attribute '|'NoneType' object|^'[\w.-]{1,80}'$|not JSON serializable|unsupported operand type|list index out of range`,
  String.raw`NullPointerException|Cannot (?:invoke|read field) "|cannot be cast to class|Object reference not set|nil:NilClass|undefined (?:local variable or )?method ['\x60]`,
  String.raw`runtime error: |nil pointer dereference|interface conversion: |entry in nil map|, internal=|called \x60(?:Option|Result)::|attempt to (?:index|call) `,
  String.raw`Call to (?:a member function|undefined) |Undefined (?:variable|array key|index|property)\b|Fatal error\b|Can't (?:call method|locate|use an undefined) `,
];
const SERVER_BANNERS = [
  String.raw`\b(?:nginx|openresty|Apache|Tomcat|Jetty|lighttpd|IIS|Werkzeug|gunicorn|WEBrick|PHP|Python|Ruby)[/(]\d`,
  String.raw`\bDEBUG = True|\bURLconf\b|Werkzeug Debugger|\b(?:Django|Rails|Laravel|ASP\.NET) [Vv]ersion:|Rails\.root`,
];
const FILE_PATHS = [
  String.raw`(?<![\w/.~-])/(?:usr|srv|opt|etc|tmp|proc|mnt|root|var|nix|private)/[\w.]`,
  String.raw`(?<![\w/.~-])/(?:home|Users|app|data|code|src|workspace|www|build)/[\w./@-]{0,200}\.[A-Za-z]\w{1,7}\b`,
  String.raw`(?<![\w/.~-])/(?:home|Users)/[\w.-]{1,40}/[\w.-]{1,60}/`,
  String.raw`\w/[\w.-]{1,100}\.(?:${SOURCE}|env|pem|sqlite3?|sock)\b(?![\w/.-]\w)`,
  String.raw`\b[A-Za-z]:(?:\\{1,2}|/)[\w$ .-]{2,60}[\\/.]|\\\\[\w.-]{2,60}\\\w|node_modules|(?:site|dist)-packages|file:///`,
  String.raw`\bE(?:NOENT|ACCES|CONNREFUSED|CONNRESET|TIMEDOUT|NOTFOUND)\b`,
];
const STATEMENTS = [
  String.raw`\bSELECT\b[^\n]{1,400}\bFROM\b|\bINSERT INTO\b|\bDELETE FROM\b|\bUPDATE \S{1,100} SET\b|\b(?:DROP|ALTER|CREATE) TABLE\b`,
  String.raw`SQLSTATE|\bORA-\d{4}|\bSQLITE_[A-Z]|\bER_[A-Z]{3}|\bE11000\b|\[SQL:|\bpq: |\bKey \(\w[^)]{0,100}\)=\(|\bprisma\.\w`,
  // Postgres starts with the noun, in lower case. An application writes "The role" or "Role".
  String.raw`(?<!\w )\b(?:column|function|role|database|schema) (?:"[^"]{1,80}"|\w{1,64}[.(][^\n]{0,100}) (?:does not exist|is not permitted to log in)`,
  String.raw`Failing row contains|Failed query: |any entity of type "| not found \(\{ |no such index \[|table \S{1,64} has no column named |\bSQL \[|\bconstraint \[|Operation \x60\w{1,60}\.\w{1,40}\(|Violation of [A-Z ]{1,20}constraint|statement conflicted with`,
];
const SQL_IN_ANY_CASE = [
  // SQL in small letters needs more than "select … from" to be told from a sentence.
  String.raw`\bselect (?:distinct )?(?:\*|count\(|[\w."\x60]{1,60}(?:, ?[\w."\x60]{1,60}){1,30} from \S{1,60}(?: where|$|;)|[^\n]{1,200} from \S{1,60}(?: \w{1,10})? where \S{1,60} ?(?:[=<>]|like|in \())`,
  String.raw`\binsert into \S{1,60} ?(?:\(|values)|\bupdate \S{1,60} set \S{1,60} ?=|\bdelete from \S{1,60} where\b`,
  String.raw`violates (?:unique|foreign key|not-null|check) constraint|constraint fail(?:ed|s)|duplicate entry '|syntax error at or near|error in your sql|(?:relation|column) "[^"]{1,80}" (?:does not exist|of relation)|no such (?:table|column|function):|unknown column '`,
  String.raw`\b(?:for|into) column '|(?:column|field) '\w{1,64}' (?:cannot be null|doesn't have a default)|table \S{1,130} doesn't exist|invalid (?:object|column) name '|permission denied for (?:table|relation|schema) |(?:from|in|on) table "`,
];
const ADDRESSES = [
  String.raw`\b(?:10\.\d{1,3}|127\.\d{1,3}|192\.168|172\.(?:1[6-9]|2\d|3[01]))\.\d{1,3}\.\d{1,3}:\d|\blocalhost:\d|\w\.(?:internal|cluster\.local|rds\.amazonaws\.com)\b|\bdial (?:tcp|udp|unix) |\bgetaddrinfo\b`,
  // As a cloud or an HTTP client reports them. An application may show either as an example.
  String.raw`(?<!like|format|example): arn:aws[\w:-]{1,60}:\d{12}:|\.gserviceaccount\.com does not have`,
  String.raw`(?:for url:?|request to|\b(?:GET|POST)\]?) ["']?https?://[a-z][\w-]{0,60}:\d`,
];
/** No origin hands these to its caller in an error. */
const CREDENTIALS = [
  String.raw`://[^\s/@]{0,200}:[^\s/@]{1,200}@|\b(?:postgres(?:ql)?|mysql|mariadb|mongodb(?:\+srv)?|rediss?|amqps?|mssql|sqlserver|sqlite|ldaps?)(?:\+\w{1,20})?://\S|\bjdbc:|\b(?:data source|initial catalog|dbname|accountkey)=|\bserver=[^;]{1,100};`,
  String.raw`\$(?:2[abxy]\$\d\d|argon2i?d?|scrypt)\$|\bpbkdf2_sha\d{1,3}\$|(?:authentication failed|access denied) for user ["']`,
  String.raw`${SECRET_IN_TEXT}${ASSIGNED}|-----BEGIN |\bAKIA[a-z\d]{16}`,
];
const TOKEN_SHAPES = [
  `token${ASSIGNED}`,
  String.raw`\b(?:bearer|basic) (?=[\w.~+/-]{0,60}[\d=])[\w.~+/-]{14,400}={0,2}(?![\w.~+/="-])|\beyJ[\w-]{8,400}\.[\w-]{4}|\b(?:[sr]k|gh[pousr]|xox[abp]|whsec)[_-](?:live_|test_|proj-)?[a-z\d]{12}`,
];

type InternalKind = "stack" | "class" | "runtime" | "server" | "sql" | "address" | "credential" | "path";

const anyOf = (shapes: string[], flags = ""): RegExp => new RegExp(shapes.join("|"), `g${flags}`);
const PATTERNS: { kind: InternalKind; pattern: RegExp }[] = [
  { kind: "stack", pattern: anyOf(STACK_FRAMES) },
  { kind: "class", pattern: anyOf(CLASS_NAMES) },
  { kind: "runtime", pattern: anyOf(RUNTIME_FAULTS) },
  { kind: "server", pattern: anyOf(SERVER_BANNERS) },
  { kind: "sql", pattern: anyOf(STATEMENTS) },
  { kind: "sql", pattern: anyOf(SQL_IN_ANY_CASE, "i") },
  { kind: "address", pattern: anyOf(ADDRESSES, "i") },
  { kind: "credential", pattern: anyOf(CREDENTIALS, "i") },
  { kind: "path", pattern: anyOf(FILE_PATHS) },
];
const TOKENS = anyOf(TOKEN_SHAPES, "i");
/** Paths that are plainly the web's: part of a URL, or after an HTTP method. */
const WEB_PATHS =
  /\bhttps?:\/\/[^\s"'<>]+|\b(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|[Rr]oute|URL|endpoint)\]?[: ]{1,2}["']?\/\S*/g;

/** The worst that a text shows. A token is told from the rest because an origin may mean it for its caller. */
export type Exposure = "nothing" | "token" | "internals";

/** The text as one kind's pattern is to see it. Its length stays, so that a match keeps its place. */
function asSeenBy(kind: InternalKind, text: string): string {
  return kind === "path" && text.includes("/") ? text.replace(WEB_PATHS, (path) => " ".repeat(path.length)) : text;
}

function isInternal(text: string): boolean {
  return PATTERNS.some(({ kind, pattern }) => asSeenBy(kind, text).search(pattern) >= 0);
}

export interface Finding {
  kind: InternalKind;
  start: number;
  end: number;
}

/** Where the start of a text shows internals or a token as it is spelt, in order. */
export function findingsIn(text: string): Finding[] {
  const window = text.slice(0, WINDOW);
  const findings: Finding[] = [];
  for (const { kind, pattern } of [...PATTERNS, { kind: "credential", pattern: TOKENS } as const]) {
    for (const match of asSeenBy(kind, window).matchAll(pattern))
      findings.push({ kind, start: match.index, end: match.index + match[0].length });
  }
  return findings.sort((a, b) => a.start - b.start);
}

function examine(text: string): Exposure {
  let found: Exposure = "nothing";
  for (let start = 0; start === 0 || start + OVERLAP < text.length; start += WINDOW - OVERLAP) {
    const window = text.slice(start, start + WINDOW);
    const once = /[%&\\]/.test(window) ? withoutEscapes(window) : window;
    const spellings = once === window ? [window] : [window, once, withoutEscapes(once)];
    if (spellings.some(isInternal)) return "internals";
    if (spellings.some((spelling) => spelling.search(TOKENS) >= 0)) found = "token";
  }
  return found;
}

/** An API says the same few things over and over. */
const exposures = new BoundedMap<string, Exposure>(500);

export function exposureOf(text: string): Exposure {
  return text.length > 200 ? examine(text) : getOrCreate(exposures, text, () => examine(text));
}

/**
 * Whether the start of a text shows stack frames, class names, file paths, SQL, connection strings or credentials.
 * Only 500 characters of it can leave in an envelope, but a dump may give itself away later than that.
 */
export function showsInternals(text: string): boolean {
  return exposureOf(text.slice(0, WINDOW)) !== "nothing";
}
