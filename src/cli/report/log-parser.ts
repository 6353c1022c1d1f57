import { stripVTControlCharacters } from "node:util";
import { isList, isObject, isString, type JsonObject, tryJson } from "../../util/json.ts";

/** The longest line, or record of several lines, that is read. Cloudflare's own are far shorter. */
const MAX_RECORD = 4 * 1024 * 1024;
const MAX_DEPTH = 4;
const SAMPLING = /^[^{]*\bin sampling mode\b/i;

/**
 * Finds the gateway's log lines in a text that comes piece by piece: bare, behind the prefix that `wrangler dev` or
 * `wrangler tail` gives them, or inside the records of `wrangler tail --format json` and Workers Logpush.
 */
export class LogParser {
  /** Lines and messages that are not the gateway's. */
  skipped = 0;
  /** Known only from records, of which each request has one. */
  requests = 0;
  /** The log says that some of it was left out. */
  isSampled = false;
  readonly #onLine: (line: JsonObject) => void;
  #partial = "";
  #overlong = false;
  /** An indented JSON object whose closing brace is yet to come. */
  #record?: { indent: number; lines: string[]; size: number };

  constructor(onLine: (line: JsonObject) => void) {
    this.#onLine = onLine;
  }

  write(text: string): void {
    const lines = text.split(/[\r\n]/);
    const last = lines.pop() ?? "";
    for (const line of lines) {
      if (this.#overlong) this.skipped++;
      else this.#line(this.#partial + line);
      this.#partial = "";
      this.#overlong = false;
    }
    this.#overlong ||= this.#partial.length > MAX_RECORD;
    this.#partial = this.#overlong ? "" : this.#partial + last;
  }

  end(): void {
    this.write("\n");
    this.#abandonRecord();
  }

  #abandonRecord(): void {
    this.skipped += this.#record?.lines.length ?? 0;
    this.#record = undefined;
  }

  #line(line: string): void {
    const text = line.trim();
    if (text === "") return;
    const indent = line.replace("\ufeff", "").search(/\S/);
    const record = this.#record;
    if (record && indent === record.indent && /^\},?$/.test(text)) {
      this.#record = undefined;
      if (!this.#take(tryJson(`${record.lines.join("")}}`), 0)) this.skipped += record.lines.length + 1;
    } else if (record && indent > record.indent && record.size < MAX_RECORD) {
      record.lines.push(text);
      record.size += text.length;
    } else {
      this.#abandonRecord();
      this.isSampled ||= text.length < 500 && SAMPLING.test(text);
      if (text === "{") this.#record = { indent, lines: [text], size: 0 };
      else if (!this.#take(text, 0)) this.skipped++;
    }
  }

  /** Says whether the value was a line of the gateway's, or a record that holds log lines. */
  #take(value: unknown, depth: number): boolean {
    if (depth > MAX_DEPTH) return false;
    if (isString(value)) {
      const start = /^[{[]["{ ]/.test(value) ? 0 : value.indexOf('{"event":');
      if (start < 0) return false;
      const json = value.slice(start);
      return this.#take(tryJson(json) ?? tryJson(stripVTControlCharacters(json).replace(/[^}]{1,20}$/, "")), depth + 1);
    }
    if (isList(value)) return value.filter((item) => this.#take(item, depth)).length > 0;
    if (!isObject(value)) return false;
    if (isString(value.event) && [value.request_id, value.place, value.url, value.origin].some(isString)) {
      this.#onLine(value);
      return true;
    }
    const logs = value.logs ?? value.Logs;
    const event = value.event ?? value.Event;
    this.isSampled ||= (isObject(event) && event.type === "overload") || value.truncated === true;
    if (!isList(logs)) return false;
    if (isObject(event) && (event.request ?? event.Request)) this.requests++;
    for (const entry of logs) {
      const [message] = isObject(entry) ? [entry.message ?? entry.Message].flat() : [];
      if (!this.#take(message, depth + 1)) this.skipped++;
    }
    return true;
  }
}
