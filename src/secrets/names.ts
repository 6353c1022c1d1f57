/**
 * Where a name marks a secret. A log masks the value after every name, since masking too much there costs little. Each
 * other use has its own choice, because a name too many changes what a caller gets:
 *
 * - `header`, `parameter`: a request's credential. Limits count by it, and the report names it as the source of keys.
 * - `field`: in a request's body. Its value is masked where an error repeats it. An id such as a `token` must stay.
 * - `member`: in an origin's error, where it is dropped. A token has its own rule, since a 4xx may hand one out.
 * - `text`: before a value in an error's text, which is then withheld. "Duplicate key: user_42" must stay.
 * - `log`: the commonest names, which a log looks for first.
 *
 * A longer name that ends in one counts too, except for a parameter and after `whole`.
 */
type Use = "header" | "whole header" | "parameter" | "field" | "member" | "whole member" | "text" | "log";

/** Each name is a pattern, in which a space stands for whatever joins two words. */
const NAMES: Record<string, Use[]> = {
  password: ["parameter", "field", "member", "text", "log"],
  passwd: ["field", "member", "text", "log"],
  passphrase: ["field", "member"],
  pwd: ["whole member", "text", "log"],
  pass: ["whole member"],
  secret: ["header", "parameter", "field", "member", "text", "log"],
  token: ["header", "parameter", "log"],
  "(?:api|access|auth|client) secret": ["parameter"],
  "(?:api|access|auth|client) token": ["parameter"],
  key: ["log"],
  "(?:api|access) key": ["header", "parameter", "member", "text"],
  "secret key": ["header", "member", "text"],
  "auth key": ["header", "parameter"],
  "client key": ["parameter"],
  "private key": ["member"],
  "(?:subscription|master) key": ["header"],
  authorization: ["whole header", "whole member", "log"],
  "proxy-authorization": ["whole header"],
  cookie: ["whole member", "log"],
  credential: ["whole member", "log"],
  credentials: ["whole member", "log"],
  signature: ["parameter", "log"],
  "card number": ["field"],
};

function namesFor(use: Use, joint = "[_-]?"): string {
  const names = Object.keys(NAMES).filter((name) => NAMES[name]?.includes(use));
  return `(?:${names.join("|").replaceAll(" ", joint)})`;
}

/** Takes a name in small letters. */
export const CREDENTIAL_HEADER = new RegExp(`^${namesFor("whole header")}$|${namesFor("header", "-?")}$|^x-auth`);
export const CREDENTIAL_PARAMETER = new RegExp(`^${namesFor("parameter")}$`, "i");
/** Only for guessing a request's credential. Any long cookie is masked, whatever its name. */
export const SESSION_COOKIE = /^[\w.-]{0,30}(sess|sid$|auth|token|jwt)[\w.-]{0,20}$/i;

// These two take a member's folded name: small letters, with no dashes or underscores.
export const SECRET_NAME = new RegExp(`^${namesFor("whole member", "")}$|${namesFor("member", "")}$`);
export const TOKEN_NAME = /token$/;

// The rest are parts of patterns.
export const SECRET_FIELD = `${namesFor("field", "_?")}(?:_?confirmation)?`;
export const SECRET_IN_TEXT = namesFor("text");
export const COMMON_IN_LOG = namesFor("log");
const ENDS_IN_COMMON = new RegExp(`${COMMON_IN_LOG}$`);
const others = Object.keys(NAMES).filter((name) => !ENDS_IN_COMMON.test(name));
// So that `pass` is found in "db_pass", and not in "bypass". Looking behind is faster after the name than before it.
const words = others.map((name) => (NAMES[name]?.includes("whole member") ? `${name}(?<![a-z]${name})` : name));
export const OTHER_IN_LOG = [...words, `${namesFor("field")} confirmation`].join("|").replaceAll(" ", "[_-]?");
