import { cell } from "../admin-client/text.ts";

/** A mistake in how the command was called. It exits with 2, and any other failure with 1. */
export class UsageError extends Error {}

export interface Input {
  /** The positional arguments, in the order of `Command.args`. */
  args: string[];
  /** The options that have a value. */
  options: Record<string, string | undefined>;
  flag(name: string): boolean;
  required(name: string): string;
}

export interface Output {
  /** For `--json`. */
  data: unknown;
  text: string;
  failed?: boolean;
  /** `text` is a file's content, to be written as it is unless a terminal reads it. One in JSON serves `--json` too. */
  file?: "json" | "text";
}

export interface Command {
  summary: string;
  /** `[NAME]` may be left out, and `[NAME…]` repeated. */
  args?: string[];
  /** Each option's value name and help, as in `"URL  the API"`. A flag has no value name. */
  options: Record<string, string>;
  run(input: Input): Promise<Output>;
}

/** `remarks` has, for each row, the lines to print indented below it. */
export function table(rows: string[][], remarks: string[][] = []): string {
  const widths = (rows[0] ?? []).map((_, column) =>
    rows.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  const padded = (text: string, column: number): string => text.replaceAll("\n", " ").padEnd(widths[column] ?? 0);
  const below = (index: number): string[] => remarks[index]?.map((text) => `    ${text.replaceAll("\n", " ")}`) ?? [];
  return rows.flatMap((row, index) => [row.map(padded).join("  ").trimEnd(), ...below(index)]).join("\n");
}

export function tableOf<Row>(rows: Row[], columns: (keyof Row & string)[], remarks: string[][] = []): string {
  return table([columns, ...rows.map((row) => columns.map((column) => cell(row[column])))], [[], ...remarks]);
}

/** One record as a table, and after it the notes that apply. */
export function shown(data: object, ...notes: (string | false | undefined)[]): Output {
  const rows = Object.entries(data).map(([name, value]) => [name, cell(value)]);
  return { data, text: [table(rows), ...notes.filter(Boolean)].join("\n\n") };
}

export function webUrl(text: string, name: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.search && !url.hash) return url;
  throw new UsageError(`${name} must be a URL such as https://api.example.com, with no user, password or query.`);
}

/** An ISO 8601 time. A date alone is its first moment, and a time without a zone is in UTC. */
export function isoTime(text: string): string | undefined {
  const [, date = "", time = "00:00", zone = "Z"] =
    text
      .replaceAll("/", "-")
      .match(/^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/) ?? [];
  const moment = Date.parse(`${date}T${time}${zone}`);
  // Date.parse turns 30 February into March.
  if (Number.isNaN(moment) || !new Date(date).toISOString().startsWith(date)) return undefined;
  return new Date(moment).toISOString();
}
