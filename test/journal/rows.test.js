// What the journal costs, by the runtime's own D1, which counts rows as the bill does.
import { expect, onTestFinished, test, vi } from "vitest";
import { writeChanges } from "../../src/journal/changes.ts";
import { Journal } from "../../src/journal/journal.ts";
import { openJournal } from "../../src/journal/open.ts";
import { changeAt, eventAt, scanAt } from "../support/events.js";
import { JOURNAL, startGateway } from "../support/gateway.js";
import { D1_APP, meteredD1 } from "../support/metered-d1.js";
import { seeded } from "../support/random.js";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const START = Date.UTC(2030, 0, 1);
const upTo = (count) => `WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT ${count})`;

async function start(dailyRows = 50_000) {
  const d1 = meteredD1((await startGateway({}, { app: D1_APP, runtime: JOURNAL })).url);
  vi.useFakeTimers({ now: START, toFake: ["Date"] });
  const warned = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  await openJournal(d1.db);
  const destination = { db: d1.db, retainMs: 30 * DAY, dailyRows };
  const send = (journal, events, settings) =>
    d1.costOf(() => {
      for (const event of events) journal.recorder.add(event);
      return journal.flush({ ...destination, ...settings });
    });
  const one = (sql) => d1.db.prepare(sql).first();
  const counted = async () => (await one("SELECT total(requests) AS n FROM journal_endpoints")).n;
  return { ...d1, destination, send, one, counted, warned };
}

const wait = (ms) => vi.setSystemTime(Date.now() + ms);
const success = (account = "acme") => eventAt(Date.now(), { account, key_id: `key_${account}` });
const failure = (account) => eventAt(Date.now(), { account, key_id: `key_${account}`, status: 500 });

test("a scanner's lone 404 writes 4 rows, and under 5 with its share of the sums", async () => {
  const { send, costOf, destination, one, counted } = await start();
  expect((await send(new Journal(), [scanAt(Date.now())])).written).toBe(4);
  const { written } = await costOf(async () => {
    for (let index = 0; index < 59; index++) {
      wait(120_000);
      await send(new Journal(), [scanAt(Date.now(), `/probe-${index}`)]);
    }
    await new Journal().prepareToRead(destination);
  });
  expect(written / 59).toBeLessThan(4.6);
  expect(await counted()).toBe(60);
  expect(
    await one(`SELECT first_seen, last_seen, (SELECT sum(count) FROM journal_failures) AS failures,
      (SELECT sum(refused) FROM journal_counts) AS refused, (SELECT sum(count) FROM journal_evidence) AS evidence
      FROM journal_groups`),
  ).toEqual({ first_seen: START, last_seen: Date.now(), failures: 60, refused: 60, evidence: 60 });
});

test.each([
  [Number.POSITIVE_INFINITY, 4],
  [50_000, 5],
])("with dailyRows at %d, a customer's lone success writes %d rows", async (dailyRows, rows) => {
  const { send } = await start(dailyRows);
  expect((await send(new Journal(), [success()])).written).toBe(rows);
});

test("a batch of callers who were just seen spends no row on a refund, which the next batch makes", async () => {
  const { send, one } = await start();
  const journal = new Journal();
  const callers = () => Array.from({ length: 40 }, (_, index) => success(`a${index}`));
  const tally = async () => (await one("SELECT written FROM journal_tally")).written;
  await send(journal, callers());
  const before = await tally();
  const repeated = await send(journal, callers());
  // Each caller's count, the endpoint's, the writer's claim and the tally.
  expect(repeated.written).toBe(43);
  const next = await send(journal, [success()]);
  expect((await tally()) - before).toBe(repeated.written + next.written);
});

test("a new isolate and its idle sweep read no more from large tables than from small ones", async () => {
  const { db, send } = await start();
  const grow = async (count) => {
    for (const sql of [
      "journal_callers SELECT 'a' || i, 'k' || i, 0, 0",
      `journal_counts (account, key_id, hour, endpoint) SELECT 'a' || i, 'k' || i, ${START}, 'GET /a'`,
      `journal_endpoints (hour, endpoint) SELECT ${START} - i % 24 * ${HOUR}, 'GET /e' || (i / 24)`,
      `journal_groups (id, last_seen) SELECT 'g' || i, ${START}`,
      `journal_writers SELECT 'w' || i, 1, 1, ${START}`,
    ])
      await db.prepare(`${upTo(count)} INSERT OR IGNORE INTO ${sql} FROM n`).run();
  };
  const reads = [];
  for (const count of [1, 24, 2400]) {
    await grow(count);
    wait(11 * 60_000);
    reads.push((await send(new Journal(), [success(), scanAt(Date.now())])).read);
  }
  expect(reads[2]).toBe(reads[1]);
  expect(reads[2]).toBeLessThan(80);
});

test.each([1, 2, 3])("isolates together stay within dailyRows, and use most of it (seed %d)", async (seed) => {
  const random = seeded(seed);
  const { rows, send, one, destination, warned } = await start(400);
  const journals = [new Journal(), new Journal(), new Journal()];
  const draw = () => random.pick([success, failure, () => scanAt(Date.now())])(`a${random.below(5)}`);
  while (!journals.every(({ store }) => store.isPaused)) {
    wait(random.below(40_000));
    await Promise.all(journals.map((journal) => send(journal, Array.from({ length: 1 + random.below(2) }, draw))));
  }
  const atPause = rows.written;
  await send(new Journal(), [success()]);
  await journals[0].prepareToRead(destination);
  expect(rows.written).toBe(atPause);
  expect(rows.written).toBeLessThanOrEqual(400);
  expect(rows.written).toBeGreaterThan(330);
  // The pause's own row is kept back, and not tallied.
  expect((await one("SELECT written FROM journal_tally")).written).toBeGreaterThanOrEqual(rows.written - 1);
  expect(warned.mock.calls.map(([line]) => JSON.parse(line))).toEqual(
    Array(4).fill({ event: "journal_paused", daily_rows: 400, until: "2030-01-02T00:00:00.000Z" }),
  );
});

test.each([
  ["at midnight", DAY, 60],
  ["when the limit is raised", 0, 1000],
])("a pause ends %s, and its requests are counted as missing", async (_, afterMs, dailyRows) => {
  const { send, one, counted } = await start(60);
  const journal = new Journal();
  await send(journal, [..."abcdefghij"].map(failure));
  await send(journal, [success()]);
  wait(afterMs);
  await send(journal, [success()], { dailyRows });
  expect([await counted(), await one("SELECT hour, uncounted FROM journal_gaps")]).toEqual([
    1,
    { hour: START, uncounted: 11 },
  ]);
});

test("an isolate whose config is broken keeps to the last writer's limit", async () => {
  const { send, counted } = await start(60);
  await send(new Journal(), [success()]);
  await send(new Journal(), [..."abcdefghij"].map(failure), { dailyRows: undefined, retainMs: undefined });
  expect(await counted()).toBe(1);
});

test("deletions count toward the day's rows, and leave half of them for its requests", async () => {
  const { db, send, one, rows } = await start(200);
  await db.prepare(`${upTo(150)} INSERT INTO journal_requests SELECT 'req_00' || i, 'a', 'c', 'g', '{}' FROM n`).run();
  const journal = new Journal();
  const left = [];
  for (let day = 0; day < 2; day++) {
    wait(DAY);
    const before = rows.written;
    for (let batch = 0; batch < 3; batch++) await send(journal, [success(`a${batch}`)]);
    expect((await one("SELECT written FROM journal_tally")).written).toBe(rows.written - before);
    left.push((await one("SELECT count(*) AS n FROM journal_requests")).n);
  }
  expect(left).toEqual([55, 0]);
});

test("changes are written past the limit, count toward it, and cost nothing a second time", async () => {
  const { db, send, one, costOf } = await start(1);
  await send(new Journal(), [success()]);
  const tally = async () => (await one("SELECT written FROM journal_tally")).written;
  const before = await tally();
  const changes = [changeAt(START), changeAt(START + 1)];
  const write = async () => (await costOf(() => writeChanges(db, changes))).written;
  expect([await write(), await write(), (await tally()) - before]).toEqual([7, 0, 7]);
});

test("emptying the queue is charged in its own transaction, so a lost reply hides no row", async () => {
  const { db, send, costOf, destination, one } = await start();
  for (let index = 0; index < 20; index++) await send(new Journal(), [scanAt(Date.now() + index * HOUR)]);
  const tally = async () => (await one("SELECT written FROM journal_tally")).written;
  const before = await tally();
  const losing = { ...db, batch: (list) => db.batch(list).then(() => Promise.reject(new Error("connection lost"))) };
  const { written } = await costOf(() => new Journal().prepareToRead({ ...destination, db: losing }));
  expect(written).toBeGreaterThan(20);
  expect((await tally()) - before).toBeGreaterThanOrEqual(written);
});
