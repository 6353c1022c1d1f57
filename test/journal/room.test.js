import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { stablePage } from "../../src/admin/stable-pages.ts";
import { writeChanges } from "../../src/journal/changes.ts";
import { Journal } from "../../src/journal/journal.ts";
import { readGaps } from "../../src/journal/queries.ts";
import { productionD1 } from "../support/d1.js";
import { changeAt, eventAt } from "../support/events.js";

const HOUR = 3_600_000;
const START = Date.UTC(2030, 0, 1);

function start() {
  vi.useFakeTimers({ now: START, toFake: ["Date"] });
  const lines = [];
  for (const level of ["warn", "error"])
    vi.spyOn(console, level).mockImplementation((line) => lines.push(JSON.parse(line)));
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  const d1 = productionD1({ after: () => sleep(0), costOf: () => 0 });
  /** Writes a batch from a new isolate, with a request of each of some accounts. */
  const write = (status, accounts, dailyRows = Number.POSITIVE_INFINITY) => {
    const journal = new Journal();
    for (let index = 0; index < accounts; index++)
      journal.recorder.add(eventAt(Date.now() + index, { account: `a${index}`, status }));
    return journal.flush({ db: d1.db, retainMs: 720 * HOUR, dailyRows });
  };
  const send = (status) => {
    vi.setSystemTime(Date.now() + HOUR);
    return write(status, 200);
  };
  const page = (rows, cursor) => {
    const read = async ({ offset, limit }) => rows.slice(offset, offset + limit);
    return stablePage({ journal: new Journal() }, d1.db, { name: [], cursor, since: 0, limit: 1, read });
  };
  const fill = () => d1.sqlite.exec(`PRAGMA max_page_count = ${d1.one("PRAGMA page_count").page_count}`);
  const rowsIn = (table, where = "true") => d1.one(`SELECT count(*) AS n FROM journal_${table} WHERE ${where}`).n;
  const events = () => [...new Set(lines.map(({ event }) => event))];
  return { ...d1, write, send, page, fill, rowsIn, events };
}

test("a full database loses its oldest records, says so, and keeps its sums and its audit trail", async () => {
  const { db, send, fill, rowsIn, one, events } = start();
  await writeChanges(db, [changeAt(START)]);
  for (let hour = 0; hour < 4; hour++) await send(500);
  fill();
  await send(500);
  const { oldest } = one("SELECT min(record ->> 'time') AS oldest FROM journal_requests");
  expect([rowsIn("requests"), Date.parse(oldest), rowsIn("counts"), rowsIn("changes")]).toEqual([
    600,
    START + 3 * HOUR,
    1000,
    1,
  ]);
  expect((await readGaps(db, { since: START })).evicted_before).toBe(START + 2 * HOUR + 200);
  expect((await readGaps(db, { since: START + 3 * HOUR })).evicted_before).toBe(null);
  expect(events()).toEqual(["journal_full"]);
});

test("a database that is full of sums loses its oldest hours", async () => {
  const { send, fill, rowsIn, events } = start();
  for (let hour = 0; hour < 8; hour++) await send(200);
  fill();
  for (let hour = 0; hour < 4; hour++) await send(200);
  const countsOf = (hour) => rowsIn("counts", `hour = ${START + hour * HOUR}`);
  expect([countsOf(1), countsOf(12), events()]).toEqual([0, 200, ["journal_full"]]);
});

test("a full database makes room for changes, and for the tables that an earlier release lacked", async () => {
  const { db, sqlite, send, fill, rowsIn } = start();
  await send(500);
  sqlite.exec("DROP TABLE journal_tally; DROP TABLE journal_pauses; DROP TABLE journal_snapshots; VACUUM");
  fill();
  await writeChanges(
    db,
    Array.from({ length: 200 }, () => changeAt(START)),
  );
  expect(rowsIn("changes")).toBe(200);
});

test("a database that is full of changes refuses more, and loses none", async () => {
  const { db, fill, rowsIn } = start();
  const write = () =>
    writeChanges(
      db,
      Array.from({ length: 200 }, () => changeAt(START)),
    );
  await write();
  fill();
  await expect(write()).rejects.toThrow("full");
  expect(rowsIn("changes")).toBe(200);
});

test("isolates that make room together stay within dailyRows, and write what they made it for", async () => {
  const { write, send, fill, rowsIn, one } = start();
  for (let hour = 0; hour < 20; hour++) await send(500);
  vi.setSystemTime(START + 24 * HOUR);
  fill();
  const changes = () => one("SELECT total_changes() AS n").n;
  const before = changes();
  await Promise.all(Array.from({ length: 8 }, () => write(500, 20, 1000)));
  expect(changes() - before).toBeLessThanOrEqual(1000);
  expect(rowsIn("counts", `hour = ${START + 24 * HOUR}`)).toBe(20);
});

const LIST = Array.from({ length: 2000 }, (_, index) => `row ${index} of a long list`);

test("a full database still keeps the order of a list's pages", async () => {
  const { send, page, fill } = start();
  for (let hour = 0; hour < 4; hour++) await send(500);
  fill();
  const { next_cursor } = await page(LIST);
  expect((await page(LIST.toReversed(), next_cursor)).rows).toEqual([LIST[1]]);
});

test("reading a full database's lists again and again costs it no more records than reading one", async () => {
  const { send, page, fill, rowsIn } = start();
  for (let hour = 0; hour < 4; hour++) await send(500);
  fill();
  await page(LIST);
  const kept = rowsIn("requests");
  for (let count = 0; count < 30; count++) await page(LIST);
  expect([rowsIn("requests"), kept > 0]).toEqual([kept, true]);
});

test("a full database loses expired snapshots before any record", async () => {
  const { send, page, fill, rowsIn, events } = start();
  await send(500);
  for (let count = 0; count < 10; count++) await page(LIST);
  fill();
  vi.setSystemTime(Date.now() + HOUR);
  await send(500);
  expect([rowsIn("requests"), rowsIn("snapshots"), events()]).toEqual([400, 0, []]);
});
