const CLASS = String.raw`(?:[\w$]{1,60}(?:\.|\\|::)){0,12}[\w$]{0,80}(?:Error|Exception)`;
/** What servers print before an exception. */
const LABEL = String.raw`(?:(?:PHP )?Fatal error: {1,2})?(?:Uncaught |Unhandled exception\. |Exception Details: |Exception in thread "[^"\n]{0,100}" )?`;
/** A class and its message. Node and .NET may put a code between them. */
const EXCEPTION = new RegExp(String.raw`^[ \t]{0,40}${LABEL}(${CLASS}(?: [[(]\w{1,60}[\])])?:\s{1,9}\S)`, "dm");
/** Debug pages have the class as a heading, perhaps with its place, and the message below. */
const HEADING = new RegExp(
  String.raw`^[ \t]{0,40}(?!Error\b|Exception\b)(${CLASS})(?:\s{1,40}(?:at /|in )\S{0,200})?\s{0,40}\n\s{0,200}(?!at )(?=\S)`,
  "m",
);

const PYTHON_CAUSED = /\n\s{0,9}The above exception was the direct cause/;
const PYTHON_HANDLED = /\n\s{0,9}During handling of the above exception,.*/;
/** urllib3 puts the cause at the end of a message that is too long for a title. */
const CAUSE_IN_BRACKETS = /^.{1,2000} \(Caused by (.{1,2000})\)$/;
const MAX_MEMBERS = 10;
const PYTHON_FRAME = /^ {0,80}File "[^\n]{1,500}", line \d/;
const DJANGO = /^Exception Type:\s{1,40}([\w.]{1,200})[^\n]{0,300}\s{1,40}Exception Value:\s{1,40}/m;
/** Java and Rust, Spring, .NET and Node put each cause after one of these. Java indents the causes of what it suppressed. */
const NEXT_CAUSE =
  /^Caused by:\s|^Root Cause\s|; nested exception is | ---> (?=[\w.]{1,200}Exception)|\[cause\]: (?=\w{0,80}Error)/gm;
/** Ruby has the place first and the class last, and prints each cause below. */
const RUBY = /^[^\s:]{1,300}:\d{1,9}:in [`'][^\n']{1,200}': ([^\n]{1,2000}) \(([A-Z][\w:]{0,200})\)$/gm;
const RUBY_INSPECTED = /^#<([A-Z][\w:]{0,200}): ?([\s\S]*)>$/;

/** Python prints the members of a group of exceptions below it, in a margin of bars. This is the first that is no group. */
function firstInGroup(text: string): string | undefined {
  const members = text.split(/^[ +-]{1,80} \d{1,3} -{16}$/m, MAX_MEMBERS).slice(1);
  return members.find((member) => !member.includes("ExceptionGroup: "))?.replace(/^ {1,40}\| ?/gm, "");
}

/** An exception that was being handled is no cause: `except KeyError:` may be no more than a miss in a cache. */
function afterHandled(text: string): string {
  return text.split(PYTHON_HANDLED).at(-1) ?? text;
}

/** Python prints the root of a chain first, and each exception after its frames. */
function pythonRoot(text: string): string | undefined {
  if (!text.includes("Traceback (most recent call last):")) return undefined;
  const chain = afterHandled(text);
  const [root = ""] = afterHandled(firstInGroup(chain) ?? chain).split(PYTHON_CAUSED, 1);
  const lines = root.split("\n");
  const frame = lines.findLastIndex((line) => PYTHON_FRAME.test(line));
  // A cause that was never raised has no frames.
  if (frame < 0) return root === text ? undefined : (firstException(root) ?? root);
  const margin = Math.max(1, lines[frame]?.search(/\S/) ?? 0);
  const last = lines.findIndex((line, index) => index > frame && /\S/.test(line.slice(0, margin)));
  if (last < 0) return undefined;
  const [exception = "", ...rest] = lines.slice(last);
  return [exception.replace(CAUSE_IN_BRACKETS, "$1"), ...rest].join("\n");
}

function djangoRoot(text: string): string | undefined {
  const found = DJANGO.exec(text);
  return found ? `${found[1]}: ${text.slice(found.index + found[0].length)}` : undefined;
}

function lastCause(text: string): string | undefined {
  const found = [...text.matchAll(NEXT_CAUSE)].at(-1);
  return found && text.slice(found.index + found[0].length);
}

function rubyRoot(text: string): string | undefined {
  const [, words, name] = [...text.matchAll(RUBY)].at(-1) ?? [];
  if (name) return `${name}: ${words}`;
  return RUBY_INSPECTED.test(text) ? text.replace(RUBY_INSPECTED, "$1: $2") : undefined;
}

function firstException(text: string): string | undefined {
  const start = EXCEPTION.exec(text)?.indices?.[1]?.[0];
  return start === undefined ? undefined : text.slice(start);
}

/** The text from its root exception on, if it shows one. */
export function rootException(whole: string): string | undefined {
  const text = whole.replaceAll("\r\n", "\n");
  return (djangoRoot(text) ?? pythonRoot(text) ?? rubyRoot(text) ?? lastCause(text) ?? firstException(text))?.trim();
}

/** The same for a page's text that has the class on a line of its own. */
export function headedException(text: string): string | undefined {
  const found = HEADING.exec(text);
  return found ? `${found[1]}: ${text.slice(found.index + found[0].length)}` : undefined;
}
