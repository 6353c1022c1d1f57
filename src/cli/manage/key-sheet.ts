import { parse } from "csv-parse/sync";
import type { NewKey } from "../../admin-client/client.ts";
import { splitList } from "../../admin-client/text.ts";
import { decodeText, messageOf } from "../../util/text.ts";
import { fromUtf8 } from "../../util/utf8.ts";
import { isoTime } from "../command.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const HEADER_WITHIN = 20;
const COLUMNS = Object.entries({
  key: /^(api)?key$/,
  account: /^account(id)?$/,
  name: /^(key)?name$|^label$/,
  scopes: /^scopes?$/,
  tenants: /^tenants?$/,
  allowed_ips: /^allowedip(s|addresses)?$|^ip(allow|white)list$/,
  expires_at: /^expir(es(at|on)?|y(date)?|ation(date)?)$/,
});

/** `row` is the number that a spreadsheet shows beside it. */
export type SheetRow = { row: number; fields: NewKey } | { row: number; problem: string };

function decode(bytes: Uint8Array, encoding: string | undefined): string {
  const text = decodeText(bytes, encoding);
  const lossy = text ?? fromUtf8(bytes);
  if (lossy.startsWith("PK\x03\x04")) throw new Error("This is a workbook. Save the sheet as CSV.");
  if (text !== undefined) return text;
  const line = lossy.slice(0, lossy.indexOf("\ufffd")).split(/\r\n?|\n/).length;
  throw new Error(
    `Line ${line} is not UTF-8. Save the file as "CSV UTF-8", or name its encoding, as in --encoding windows-1252.`,
  );
}

function records(text: string, delimiter: string): string[][] {
  const options = {
    delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    relax_column_count: true,
    relax_quotes: true,
    ltrim: delimiter !== "\t",
  };
  // Spreadsheets write ="007" to keep a value as text.
  return parse(text, options).map((record) =>
    record.map((cell) =>
      cell
        .replace(/[\u200b\ufeff]/g, "")
        .trim()
        .replace(/^="(.*)"$/, "$1"),
    ),
  );
}

function columnsOf(record: string[]): (string | undefined)[] {
  return record.map(
    (cell) => COLUMNS.find(([, pattern]) => pattern.test(cell.toLowerCase().replace(/[\s_-]/g, "")))?.[0],
  );
}

function isHeader(record: string[]): boolean {
  return ["key", "account"].every((column) => columnsOf(record).includes(column));
}

function hasHeader(text: string, delimiter: string): boolean {
  // A line with an odd number of quotes, as a title may be, would swallow those after it.
  const lines = text.split(/\r\n?|\n/, HEADER_WITHIN).filter((line) => line.split('"').length % 2 === 1);
  try {
    return records(lines.join("\n"), delimiter).some(isHeader);
  } catch {
    return false;
  }
}

/** No message here quotes a cell: in a shifted row, any of them may be the key. */
function readRow(record: string[], columns: (string | undefined)[], row: number): SheetRow {
  if (record.slice(columns.length).some(Boolean))
    return { row, problem: "has more cells than the header; quote any cell that holds the delimiter" };
  const { key, account, name, scopes, tenants, allowed_ips, expires_at } = Object.fromEntries(
    columns.flatMap((column, index) => (column && record[index] ? [[column, record[index]]] : [])),
  );
  if (!key || !account) return { row, problem: `has no ${key ? "account" : "key"}` };
  if ([key, account, tenants].some((cell) => /^\d([.,]\d+)?E\+\d+$/.test(cell ?? ""))) {
    return {
      row,
      problem: "has a long number that the spreadsheet rounded; format that column as text and fill it in again",
    };
  }
  // An empty list would lift the restriction that the cell seems to make.
  for (const [column, cell] of Object.entries({ tenants, allowed_ips }))
    if (splitList(cell)?.length === 0)
      return { row, problem: `${column}: has only separators; fill it in or clear it` };
  const expiry = expires_at === undefined ? undefined : isoTime(expires_at);
  if (expires_at !== undefined && !expiry)
    return { row, problem: "expires_at: write it as 2030-01-31 or 2030-01-31T12:00:00Z" };
  return {
    row,
    fields: {
      key,
      account,
      name,
      scopes: splitList(scopes),
      tenants: splitList(tenants),
      allowed_ips: splitList(allowed_ips),
      expires_at: expiry,
    },
  };
}

/** Reads a CSV of keys in whatever form a spreadsheet saved it. */
export function readKeySheet(bytes: Uint8Array, encoding?: string): { rows: SheetRow[]; ignoredColumns: string[] } {
  const text = decode(bytes, encoding);
  const delimiter = DELIMITERS.find((candidate) => hasHeader(text, candidate));
  if (!delimiter)
    throw new Error(
      `No header row with the columns "key" and "account" is in the first ${HEADER_WITHIN} rows. Add one.`,
    );
  let all: string[][];
  try {
    all = records(text, delimiter);
  } catch (error) {
    throw new Error(
      `A quote is opened and never closed, by line ${messageOf(error).match(/line (\d+)/)?.[1] ?? 1}. Mend it and run this again.`,
    );
  }
  const at = all.findIndex(isHeader);
  const header = all[at] ?? [];
  const columns = columnsOf(header);
  const doubled = columns.find((column, index) => column && columns.indexOf(column) !== index);
  if (doubled) throw new Error(`Two columns are both "${doubled}". Remove one.`);
  return {
    rows: all.flatMap((record, index) =>
      index > at && record.some(Boolean) && !isHeader(record) ? readRow(record, columns, index + 1) : [],
    ),
    ignoredColumns: header.filter((name, index) => name && !columns[index]),
  };
}
