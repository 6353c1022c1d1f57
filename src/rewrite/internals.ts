import { BoundedMap } from "../util/bounded-map.ts";
import { withoutEscapes } from "../util/text.ts";

// A text is examined in windows that overlap, which keeps the work linear.
const WINDOW = 2000;
const OVERLAP = 500;
const SOURCE = "py|rb|ru|erb|java|kt|scala|go|rs|cs|php|[cm]?[jt]sx?|exs?|erl|p[lm]|lua|swift|c|cc|cpp|jar|dll";

const ASSIGNED = String.raw`(?:=[^\s&]{3}|["']\s?(?::|=>)\s?["'][^\s"']{6}|: (?=\S{0,40}[\d_])\S{6})`;

const STACK_FRAMES = [
  String.raw`\bat (?:async |new )?[\w$.<>/[\]\x60]{1,200} ?\([^)\n]{0,300}(?:[A-Za-z]:\d|<anonymous>|native|Native Method|Unknown Source)`,
  String.raw`(?:^|\n)\s{1,12}at [\w$<]{1,100}[.(]`,
  String.raw`\w\.(?:${SOURCE})(?::(?:line )?\d|\(\d|", line \d|(?: on)? line \d)`,
  String.raw`Traceback \(most|[Ss]tack ?[Tt]race:|goroutine \d|node:internal|\bpanic(?::|ked at)|#\d{1,3} \{main\}`,
];
const CLASS_NAMES = [
  String.raw`\b(?:javax?|jakarta|org|com|io|net|sun|System|Microsoft|django|sqlalchemy|psycopg2?|pymysql|werkzeug)\.(?:[a-z]\w{0,40}\.){0,8}[A-Z][a-z]`,
  String.raw`\b[A-Z]\w{1,60}(?:::|\\)[A-Z][a-z]|#<[A-Z]|<class '|object at 0x`,
  String.raw`Cannot read propert(?:y|ies) |\bis not a function\b|object has no attribute|NullPointerException|nil:NilClass`,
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
];
const IN_ANY_CASE = [
  // SQL in small letters needs more than "select … from" to be told from a sentence.
  String.raw`\bselect (?:distinct )?(?:\*|count\(|[\w."\x60]{1,60}(?:, ?[\w."\x60]{1,60}){1,30} from \S{1,60}(?: where|$|;)|[^\n]{1,200} from \S{1,60}(?: \w{1,10})? where \S{1,60} ?(?:[=<>]|like|in \())`,
  String.raw`\binsert into \S{1,60} ?(?:\(|values)|\bupdate \S{1,60} set \S{1,60} ?=|\bdelete from \S{1,60} where\b`,
  String.raw`violates (?:unique|foreign key|not-null|check) constraint|constraint fail(?:ed|s)|duplicate entry '|syntax error at or near|error in your sql|(?:relation|column) "[^"]{1,80}" (?:does not exist|of relation)|no such (?:table|column):|unknown column '`,
  // Connection strings and private addresses.
  String.raw`://[^\s/@]{0,200}:[^\s/@]{1,200}@|\b(?:postgres(?:ql)?|mysql|mariadb|mongodb(?:\+srv)?|rediss?|amqps?|mssql|sqlserver|sqlite|ldaps?)(?:\+\w{1,20})?://\S|\bjdbc:|\b(?:data source|initial catalog|dbname|accountkey)=|\bserver=[^;]{1,100};`,
  String.raw`\b(?:10\.\d{1,3}|127\.\d{1,3}|192\.168|172\.(?:1[6-9]|2\d|3[01]))\.\d{1,3}\.\d{1,3}:\d|\blocalhost:\d|\w\.(?:internal|cluster\.local|rds\.amazonaws\.com)\b`,
  // Credentials that no origin hands its caller in an error.
  String.raw`(?:passw(?:or)?d|pwd|secret|(?:api|access|secret)[_-]?key)${ASSIGNED}|-----BEGIN |\bAKIA[a-z\d]{16}`,
];
const TOKEN_SHAPES = [
  `token${ASSIGNED}`,
  String.raw`\b(?:bearer|basic) (?=[\w.~+/-]{0,60}[\d=])[\w.~+/-]{14,400}={0,2}(?![\w.~+/="-])|\beyJ[\w-]{8,400}\.[\w-]{4}|\b(?:[sr]k|gh[pousr]|xox[abp]|whsec)[_-](?:live_|test_|proj-)?[a-z\d]{12}`,
];

const EXACT = new RegExp([...STACK_FRAMES, ...CLASS_NAMES, ...SERVER_BANNERS, ...STATEMENTS].join("|"));
const PATHS = new RegExp(FILE_PATHS.join("|"));
const FOLDED = new RegExp(IN_ANY_CASE.join("|"), "i");
const TOKENS = new RegExp(TOKEN_SHAPES.join("|"), "i");
/** Paths that are plainly the web's: part of a URL, or after an HTTP method. */
const WEB_PATHS =
  /\bhttps?:\/\/[^\s"'<>]+|\b(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|[Rr]oute|URL|endpoint)\]?[: ]{1,2}["']?\/\S*/g;

/** The worst that a text shows. A token is told from the rest because an origin may mean it for its caller. */
export type Exposure = "nothing" | "token" | "internals";

function isInternal(text: string): boolean {
  return EXACT.test(text) || FOLDED.test(text) || (PATHS.test(text) && PATHS.test(text.replace(WEB_PATHS, "")));
}

function examine(text: string): Exposure {
  let found: Exposure = "nothing";
  for (let start = 0; start === 0 || start + OVERLAP < text.length; start += WINDOW - OVERLAP) {
    const window = text.slice(start, start + WINDOW);
    const once = /[%&\\]/.test(window) ? withoutEscapes(window) : window;
    const spellings = once === window ? [window] : [window, once, withoutEscapes(once)];
    if (spellings.some(isInternal)) return "internals";
    if (spellings.some((spelling) => TOKENS.test(spelling))) found = "token";
  }
  return found;
}

/** An API says the same few things over and over. */
const exposures = new BoundedMap<string, Exposure>(500);

export function exposureOf(text: string): Exposure {
  return text.length > 200 ? examine(text) : exposures.getOrCreate(text, () => examine(text));
}

/**
 * Whether the start of a text shows stack frames, class names, file paths, SQL, connection strings or credentials.
 * Only 500 characters of it can leave in an envelope, but a dump may give itself away later than that.
 */
export function showsInternals(text: string): boolean {
  return exposureOf(text.slice(0, WINDOW)) !== "nothing";
}
