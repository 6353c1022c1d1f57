import type { JsonObject } from "../../util/json.ts";
import { isString } from "../../util/json.ts";
import { truncate } from "../../util/text.ts";
import type { Evidence } from "./advice.ts";
import { adviceFor } from "./advice.ts";

const MAX_ROWS = 1000;
/** Over all rows together. Past it, a row's count of callers is a lower bound. */
const MAX_CALLERS = 100_000;
const MAX_EXAMPLES = 3;
const MAX_TEXT = 200;
const OTHERS = "(others)";

interface Refusals extends Evidence {
  requests: number;
  callers: Set<string>;
  callersCapped: boolean;
  sample: string;
}

export interface RefusalRow {
  route: string;
  code: string;
  requests: number;
  callers: number;
  callers_capped: boolean;
  sample_request_id: string;
  change: string;
}

export interface OldCallerRow {
  account?: string;
  user_agent?: string;
  errors: number;
  sample_request_id: string;
}

function textIn(value: unknown): string | undefined {
  // Copied, because a slice would keep the whole of a long line in memory.
  return isString(value) && value !== ""
    ? value.length > MAX_TEXT
      ? [...truncate(value, MAX_TEXT)].join("")
      : value
    : undefined;
}

function exampleIn(line: JsonObject): string | undefined {
  if (line.code === "method_not_allowed") return textIn(line.method);
  if (line.code === "not_found" || line.code === "ambiguous_request") return textIn(line.path);
  return textIn(line.page ?? line.credential_in ?? line.limit ?? line.param);
}

/** Adds up the lines of a log, in bounded memory. */
export class Tally {
  lines = 0;
  readonly #refusals = new Map<string, Refusals>();
  readonly #oldCallers = new Map<string, OldCallerRow>();
  #callers = 0;

  add(line: JsonObject): void {
    this.lines++;
    if (line.event === "would_refuse") this.#addRefusal(line);
    else if (line.event === "request_failed" && line.envelope === false) this.#addOldCaller(line);
  }

  #addRefusal(line: JsonObject): void {
    let [route, code] = [textIn(line.route) ?? "none", textIn(line.code) ?? "unknown"];
    if (this.#refusals.size >= MAX_ROWS && !this.#refusals.has(`${route}\n${code}`)) route = OTHERS;
    if (this.#refusals.size >= MAX_ROWS * 2) code = OTHERS;
    const row = this.#refusals.get(`${route}\n${code}`) ?? {
      route,
      code,
      guard: textIn(line.guard) ?? "",
      examples: [],
      bytes: 0,
      requests: 0,
      callers: new Set(),
      callersCapped: false,
      sample: textIn(line.request_id) ?? "",
    };
    this.#refusals.set(`${route}\n${code}`, row);
    row.requests++;
    if (typeof line.bytes === "number") row.bytes = Math.max(row.bytes, line.bytes);
    const example = row.examples.length < MAX_EXAMPLES ? exampleIn(line) : undefined;
    if (example && !row.examples.includes(example)) row.examples.push(example);
    const caller = textIn(line.account ?? line.key_id ?? line.token_hash);
    if (caller === undefined || row.callers.has(caller)) return;
    if (this.#callers++ < MAX_CALLERS) row.callers.add(caller);
    else row.callersCapped = true;
  }

  #addOldCaller(line: JsonObject): void {
    const account = textIn(line.account);
    let who: Partial<OldCallerRow> = account ? { account } : { user_agent: textIn(line.user_agent) ?? "(none)" };
    if (this.#oldCallers.size >= MAX_ROWS && !this.#oldCallers.has(JSON.stringify(who))) who = { user_agent: OTHERS };
    const row = this.#oldCallers.get(JSON.stringify(who)) ?? {
      ...who,
      errors: 0,
      sample_request_id: textIn(line.request_id) ?? "",
    };
    this.#oldCallers.set(JSON.stringify(who), row);
    row.errors++;
  }

  refusals(): RefusalRow[] {
    return [...this.#refusals.values()]
      .sort((a, b) => b.requests - a.requests)
      .map((row) => ({
        route: row.route,
        code: row.code,
        requests: row.requests,
        callers: row.callers.size,
        callers_capped: row.callersCapped,
        sample_request_id: row.sample,
        change: adviceFor(row),
      }));
  }

  oldCallers(): OldCallerRow[] {
    return [...this.#oldCallers.values()].sort((a, b) => b.errors - a.errors);
  }
}
