import { expect, test } from "vitest";
import { readKeySheet } from "../../src/cli/manage/key-sheet.ts";

const CLEAN = 'key,account,name,scopes,expires_at\nsk_1,007,Zoë,"a,b",2030-01-31\n';
const FIELDS = { key: "sk_1", account: "007", name: "Zoë", scopes: ["a", "b"], expires_at: "2030-01-31T00:00:00.000Z" };

test.each([
  ["clean", CLEAN, 2],
  ["with a byte-order mark and CRLF", `\ufeff${CLEAN.replaceAll("\n", "\r\n")}`, 2],
  ["with CR alone", CLEAN.replaceAll("\n", "\r"), 2],
  [
    "as UTF-16 with tabs",
    Buffer.from("\ufeffkey\taccount\tname\tscopes\texpires_at\nsk_1\t007\tZoë\ta b\t2030-01-31", "utf16le"),
    2,
  ],
  [
    "with semicolons, a title and empty rows",
    'sep=;\nKeys, as of "today";;\n;;\n API Key ;ACCOUNT;Name;Scope;Expires At\n\nsk_1;="007";Zoë;a,b;2030-01-31 00:00\n;;;;\n',
    6,
  ],
])("a sheet saved %s reads the same", (_, content, row) => {
  expect(readKeySheet(Buffer.from(content))).toEqual({ rows: [{ row, fields: FIELDS }], ignoredColumns: [] });
});

test.each(["allowed_ips", "Allowed IP addresses", "IP allowlist"])("the column %j has a key's addresses", (heading) => {
  const { rows } = readKeySheet(Buffer.from(`key,account,${heading}\nsk_1,a,"203.0.113.0/24, 2001:db8::1"\nsk_2,a,`));
  expect(rows.map(({ fields }) => fields.allowed_ips)).toEqual([["203.0.113.0/24", "2001:db8::1"], undefined]);
});

test.each(["tenants", "allowed_ips"])("a cell of %s that has only separators lifts no restriction", (column) => {
  const { rows } = readKeySheet(Buffer.from(`key,account,${column}\nsk_1,a,","`));
  expect(rows).toEqual([{ row: 2, problem: expect.stringMatching(/only separators/) }]);
});

test("a legacy code page is not guessed, and can be named", () => {
  const bytes = Buffer.from(CLEAN, "latin1");
  expect(() => readKeySheet(bytes)).toThrow(/Line 2 is not UTF-8.*--encoding/);
  expect(readKeySheet(bytes, "windows-1252").rows[0].fields).toEqual(FIELDS);
});

test.each([
  ["sk_1,a,01/02/2030", /expires_at/],
  ["sk_1,a,2030-02-30", /expires_at/],
  ["sk_1,1.23E+15,", /rounded/],
  ["sk_1,a,,extra", /more cells/],
  ["sk_1", /no account/],
])("the row %j is reported, not guessed", (line, problem) => {
  expect(readKeySheet(Buffer.from(`key,account,expires\n${line}`)).rows).toEqual([
    { row: 2, problem: expect.stringMatching(problem) },
  ]);
});

test.each([
  ["sk_1,a\n", /No header row/],
  ['key,account\n"sk_1,a\n', /never closed/],
  ["key,account,API key\n", /Two columns/],
])("the sheet %j is refused whole", (content, message) => {
  expect(() => readKeySheet(Buffer.from(content))).toThrow(message);
});
