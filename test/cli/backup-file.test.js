import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { readBackup, writeBackup } from "../../src/cli/manage/backup-file.ts";

const folder = mkdtempSync(join(tmpdir(), "envelope-gateway-"));
afterAll(() => rmSync(folder, { recursive: true }));

// Format 1, as it was released. Never change it.
const TEXT = `{"format":"envelope-gateway-backup","version":1,"created_at":"2026-12-21T00:00:00.000Z"}
{"type":"key","id":"key_${"a".repeat(24)}","hash":"${"a".repeat(64)}","prefix":"sk_","createdAt":0,"account":"zo\\u00eb","name":null,"scopes":["a"],"tenants":[],"disabled":false,"expiresAt":null,"allowedIps":["1.2.3.4"],"rateLimit":null,"graced":null,"revokedAt":5}
{"type":"account","id":"zo\\u00eb","settings":{"plan":"team","status":"active"},"credits":7,"usage":{"month":1798761600000,"used":3}}
{"type":"top_up","account":"zo\\u00eb","reference":"invoice","amount":10,"at":1}
{"type":"end","records":3}
`;
const RECORDS = TEXT.trim()
  .split("\n")
  .slice(1, -1)
  .map((line) => JSON.parse(line));

function read(content) {
  writeFileSync(join(folder, "in"), content);
  return Array.fromAsync(readBackup(join(folder, "in")));
}

test("a backup reads the same however Windows or an editor has saved it", async () => {
  const windows = Buffer.from(`\ufeff${TEXT.replaceAll("\n", "\r\n")}`, "utf16le");
  const forms = [
    TEXT,
    `\ufeff${TEXT}`,
    windows,
    Buffer.from(windows).swap16(),
    gzipSync(TEXT),
    `${TEXT}\x1a`,
    TEXT.trim(),
  ];
  for (const form of [...forms, ...["\r", "\r\r\n", " \n\n"].map((end) => TEXT.replaceAll("\n", end))])
    expect(await read(form)).toEqual(RECORDS);
});

test("a backup that is cut anywhere is refused", async () => {
  for (let length = 0; length < TEXT.trim().length; length += 7)
    await expect(read(TEXT.slice(0, length))).rejects.toThrow(/line \d|empty/);
});

test.each([
  ['"version":1', '"version":2', /line 1: .*version 2/],
  ["revokedAt", "revokedat", /line 2: revokedAt/],
  ["1.2.3.4", "1.2.3", /line 2: allowedIps.0/],
  ['"hash":"a', '"hash":"b', /line 2: id: Must match/],
  ['"credits":7', '"credits":-7', /line 3: credits/],
  [/.*"account","id".*\n/, "", /line 4: the backup had 3 records, and now has 2/],
  [/.*"top_up".*\n/, "$&$&", /line 5: this top_up is in line 4 too/],
  [/$/, TEXT, /line 6: the backup has ended/],
])("an edit of %s is refused with its cause and line", (from, to, message) =>
  expect(read(TEXT.replace(from, to))).rejects.toThrow(message),
);

test("a backup is written in ASCII for its owner alone, and whole or not at all", async () => {
  const file = join(folder, "out");
  async function* pages(fault) {
    yield RECORDS;
    if (fault) throw fault;
  }
  await writeBackup(file, pages());
  const written = readFileSync(file, "utf8");
  expect([written.split("\n").slice(1), statSync(file).mode & 0o777]).toEqual([TEXT.split("\n").slice(1), 0o600]);
  await expect(writeBackup(file, pages(new Error("lost")))).rejects.toThrow("lost");
  expect([readFileSync(file, "utf8"), readdirSync(folder).filter((name) => name.startsWith("out"))]).toEqual([
    written,
    ["out"],
  ]);
});

test("a backup that is missing, or whose gzip is cut short, says so", async () => {
  await expect(Array.fromAsync(readBackup(join(folder, "none")))).rejects.toThrow("there is no such file");
  await expect(read(gzipSync(TEXT).subarray(0, -20))).rejects.toThrow("its gzip data is cut short");
});
