import { createHash } from "node:crypto";
import { connectTo } from "../src/admin-client/client.ts";
import { serveConsole } from "../src/console/serve.ts";
import { Journal } from "../src/journal/journal.ts";
import { RowMeter } from "../src/journal/meter.ts";
import { sweep } from "../src/journal/sweep.ts";
import { DAY_MS, dayOf, SUMS } from "../src/journal/tables.ts";
import { lowestId } from "../src/util/crypto.ts";
import { Platform } from "../test/model/platform.js";
import { productionD1 } from "../test/support/d1.js";
import { eventAt, scanAt } from "../test/support/events.js";
import { auth, request } from "../test/support/http.js";
import { D1_APP, meteredD1 } from "../test/support/metered-d1.js";
import { seeded } from "../test/support/random.js";
import { median, printTable } from "./report.mjs";
import { ADMIN_TOKEN, gateway, startWorkers } from "./workers.mjs";

const HOUR = 3_600_000;
/** A limit that is never reached, since keeping to any costs a row for each batch. */
const LIMITS = { retainMs: 30 * DAY_MS, dailyRows: 1e12 };
/** What `init` writes as `journal.dailyRows`. */
const INIT_DAILY_ROWS = 50_000;
const DOLLARS_A_MILLION_ROWS = 1;
const SIZES = [100_000, 1_000_000];

/** 200 keys on 10 endpoints, of whose requests 2% fail. */
function usualEvent(random, time) {
  const key = random.below(200);
  const status = random.chance(0.02) ? 422 : 200;
  return eventAt(time, { account: `account-${key}`, key_id: `key_${key}`, path: `/r${random.below(10)}`, status });
}

function junkEvent(random, time) {
  return eventAt(time, { status: 401, path: `/junk-${random.below(1e9)}`, address: `${random.below(1e9)}` });
}

const scanEvent = (random, time) => scanAt(time, `/probe-${random.below(1e9)}`);

/** Each batch has `size` requests. One isolate writes them all, unless `isolateEach`. */
const BUSY = { everyMs: 4000, size: 4000, batches: 150, make: usualEvent };
const THIN = { everyMs: 10_000, size: 1, batches: 720, make: usualEvent };
const TRAFFIC = [
  { ...BUSY, label: "1,000 a second, for 10 minutes" },
  { ...BUSY, label: "1 a second, for an hour", size: 4, batches: 900 },
  { ...THIN, label: "each a batch of its own, for 2 hours" },
  { ...THIN, label: "the same, each in a new isolate", isolateEach: true },
  { ...THIN, label: "a scanner's lone 404s, for 2 hours", make: scanEvent, isolateEach: true },
  { ...BUSY, label: "a flood of 401s, 1,000 a second, for 10 minutes", make: junkEvent },
];

async function sendTraffic(db, { everyMs, size, batches, make, isolateEach }, clock) {
  const random = seeded(1);
  const destination = { db, ...LIMITS };
  let journal = new Journal();
  for (let batch = 0; batch < batches; batch++) {
    if (isolateEach) journal = new Journal();
    for (let count = 0; count < size; count++) journal.recorder.add(make(random, clock.now));
    await journal.flush(destination);
    if (journal.failure) throw new Error(journal.failure);
    clock.now += everyMs;
  }
  // Sums that wait in the queue have yet to cost their rows.
  await journal.prepareToRead(destination);
}

async function openMeter(db) {
  const meter = new RowMeter();
  meter.dailyRows = LIMITS.dailyRows;
  await meter.open(db);
  return meter;
}

async function sweepAll(db) {
  const meter = await openMeter(db);
  let hasMore = true;
  while (hasMore) hasMore = await sweep(db, meter, Date.now(), LIMITS.retainMs);
}

/** Counts what the local D1 says that it wrote, index rows included, and then what it costs to delete all of that. */
async function rowsWritten({ db, costOf }) {
  const rows = [];
  const realNow = Date.now;
  const clock = { now: Date.UTC(2031, 0) };
  Date.now = () => clock.now;
  await openMeter(db);
  for (const traffic of TRAFFIC) {
    const requests = traffic.size * traffic.batches;
    const written = (await costOf(() => sendTraffic(db, traffic, clock))).written / requests;
    clock.now = dayOf(clock.now) + LIMITS.retainMs + DAY_MS;
    const deleted = (await costOf(() => sweepAll(db))).written / requests;
    const fitting = [INIT_DAILY_ROWS / written, INIT_DAILY_ROWS / (written + deleted)];
    rows.push([
      traffic.label,
      written * 1000,
      deleted * 1000,
      (written + deleted) * DOLLARS_A_MILLION_ROWS,
      ...fitting,
    ]);
  }
  Date.now = realNow;
  printTable(
    `Rows for 1,000 requests, their price, and the requests that fit in a day of ${INIT_DAILY_ROWS} rows`,
    ["traffic", "written", "deleted later", "$ a million requests", "fit at first", "fit beside deletions"],
    rows,
  );
}

/** The rows that the journal reads when nobody has asked it anything. The last of these deletes some. */
async function rowsRead({ db, costOf }) {
  const meter = await openMeter(db);
  const firstBatch = (event) => {
    const journal = new Journal();
    journal.recorder.add(event);
    return journal.flush({ db, dailyRows: LIMITS.dailyRows });
  };
  const works = {
    "a new isolate, for a success": () => firstBatch(usualEvent(seeded(1), Date.now())),
    "a new isolate, for a 404 at an unknown path": () => firstBatch(scanAt(Date.now())),
    "a sweep with nothing to delete": () => sweep(db, meter, Date.now(), LIMITS.retainMs),
    "a sweep of an hour that has run out": () => sweep(db, meter, Date.now(), LIMITS.retainMs - 2 * HOUR),
  };
  const reads = new Map();
  for (const [label, work] of Object.entries(works)) reads.set(label, (await costOf(work)).read);
  return reads;
}

/** Fills requests, counts and failures with `size` rows each, and changes and evidence with a tenth, spread over 30 days. */
async function fill(db, size) {
  const hour = Math.floor(Date.now() / HOUR) * HOUR;
  const upTo = (count) => `WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT ${count})`;
  const ones = SUMS.map(() => 1);
  const starts = JSON.stringify(Array.from({ length: 720 }, (_, ago) => lowestId(hour - ago * HOUR)));
  for (const sql of [
    ..."requests callers counts endpoints groups failures evidence"
      .split(" ")
      .map((table) => `DELETE FROM journal_${table}`),
    `${upTo(Math.ceil(size / 720))} INSERT INTO journal_requests SELECT 'req_' || value || format('%016d', i), 'a' || (i % 500),
      'code' || (i % 20), 'g' || (i % 200), json_object('request_id', 'req_1', 'time', '2031-01-01', 'method', 'GET', 'path', '/',
      'status', 500, 'duration_ms', 1, 'group', 'g7', 'origin_said', format('%200d', i)) FROM json_each('${starts}'), n`,
    `${upTo(500)} INSERT INTO journal_callers SELECT 'a' || i, 'k' || i, ${hour}, ${hour} FROM n`,
    `${upTo(size)} INSERT INTO journal_counts SELECT 'a' || (i / 720 % 500), 'k' || (i / 720 % 500), ${hour} - i % 720 * ${HOUR},
      'GET /e' || (i / 360000), ${ones} FROM n`,
    `${upTo(720 * 50)} INSERT INTO journal_endpoints SELECT ${hour} - i % 720 * ${HOUR}, 'GET /e' || (i / 720), ${ones} FROM n`,
    `${upTo(200)} INSERT INTO journal_groups SELECT 'g' || i, 'GET /e', 500, 'code', 'message', 0, 0, 0, ${hour} FROM n`,
    `${upTo(size)} INSERT INTO journal_failures SELECT 'g' || (i / 720 % 200), ${hour} - i % 720 * ${HOUR}, 'a' || (i / 144000), 1 FROM n`,
    `${upTo(size / 10)} INSERT OR IGNORE INTO journal_changes SELECT '${lowestId(hour)}' || format('%017d', i), 'a' || (i % 500), 'k' || i,
      '{"time":"2031-01-01","action":"key_created","admin":"admin","address":null,"request_id":"req_1"}' FROM n`,
    `${upTo(size / 10)} INSERT INTO journal_evidence SELECT ${hour} - i % 720 * ${HOUR}, '{"kind":"enforced","route":"/*","code":"c"}',
      'account a' || (i / 720), 0, 1, 0, 'req_1' FROM n`,
    `UPDATE journal_meta SET swept_at = ${Date.now() + HOUR}`,
  ])
    await db.prepare(sql).run();
  return `req_${lowestId(hour)}${"7".padStart(16, "0")}`;
}

async function reads(d1, url) {
  const paths = [
    "/requests/ID",
    "/requests?since=30d&account=a7",
    "/requests?since=30d&code=code7",
    "/audit?account=a7",
    ...["/errors?hours=true", "/usage?by=account", "/usage?by=key", "/usage?by=endpoint", "/usage?by=hour"].flatMap(
      (path) => [path, `${path}&since=30d`],
    ),
  ];
  const pages = ["", "errors", "errors/g7?", "account?id=a7&", "going-live"].flatMap((page) => {
    const path = /[?&]$/.test(page) ? page : `${page}?`;
    return [`console /${path}since=24h`, `console /${path}since=30d`];
  });
  const rows = [...paths, "/evidence?since=7d", ...pages, "console /requests/ID", "console /changes"].map((path) => [
    path,
  ]);
  const { origin: consoleOrigin, pathname: root } = new URL(
    await serveConsole(connectTo(url, ADMIN_TOKEN), "bench", 0),
  );
  const unasked = [];
  for (const size of SIZES) {
    const id = await fill(d1.db, size);
    for (const row of rows) {
      const times = [];
      for (let round = 0; round < 3; round++) {
        const began = performance.now();
        const path = row[0].replace("ID", id);
        const { status, text } = await (path.startsWith("console")
          ? request(consoleOrigin, path.replace("console /", root))
          : request(url, `/_gateway/admin${path}`, { headers: auth(ADMIN_TOKEN) }));
        if (status !== 200 || text.includes("empty trouble")) throw new Error(text);
        times.push(performance.now() - began);
      }
      row.push(median(times));
    }
    unasked.push(await rowsRead(d1));
  }
  printTable(
    "Rows read, with this many rows in each table that grows",
    ["work", ...SIZES],
    [...unasked[0].keys()].map((label) => [label, ...unasked.map((counts) => counts.get(label))]),
  );
  printTable("Milliseconds to read, with this many rows in each table that grows", ["route", ...SIZES], rows);
}

/** Each isolate takes `size` requests at once, every `everyMs`. With `isolateEach`, a new one then takes its place. */
const CROWDS = [
  { label: "10 requests a second each", size: 10, everyMs: 1000, counts: [100, 300, 600, 1200] },
  { label: "each request a batch of its own", size: 1, everyMs: 10_000, counts: [1000, 1500, 2000] },
  { label: "the same, each in a new isolate", size: 1, everyMs: 10_000, counts: [250, 500, 1000], isolateEach: true },
];

/** Isolates share one database for a simulated minute. */
async function crowd({ label, size, everyMs, isolateEach }, isolates) {
  const random = seeded(isolates);
  const platform = new Platform(random);
  const after = (ms) => new Promise((resolve) => platform.at(ms, resolve));
  const d1 = productionD1({ after, now: () => platform.now, costOf: (rows) => 5 + rows * 0.05 });
  Object.assign(globalThis, {
    setTimeout: (work, ms) => platform.at(ms, work),
    clearTimeout: (timer) => Object.assign(timer, { work: undefined }),
  });
  Date.now = () => platform.now;
  let sent = 0;
  const tick = (journal, left) => {
    for (let count = 0; count < size; count++, sent++) journal.recorder.add(usualEvent(random, platform.now));
    journal.plan({ db: d1.db, ...LIMITS }, () => {}, platform.now);
    if (left > 1) platform.at(everyMs, () => tick(isolateEach ? new Journal() : journal, left - 1));
  };
  const spreadMs = Math.max(everyMs, 4000);
  const ticks = 60_000 / everyMs;
  for (let isolate = 0; isolate < isolates; isolate++)
    platform.at(random.below(spreadMs), () => tick(new Journal(), ticks));
  const runMs = spreadMs + (ticks - 1) * everyMs + 10_000;
  await platform.runFor(runMs);
  const { counted } = d1.one("SELECT total(requests) AS counted FROM journal_endpoints");
  const perSecond = (isolates * size * 1000) / everyMs;
  const busy = Math.min(100, (d1.counts.busyMs * 100) / runMs);
  return [label, isolates, perSecond, busy, (counted * 100) / sent, d1.counts.overloaded];
}

async function crowds() {
  const real = { setTimeout, clearTimeout, now: Date.now, error: console.error };
  console.error = () => {};
  crypto.subtle.digest = async (_, data) => createHash("sha256").update(data).digest();
  const rows = [];
  for (const kind of CROWDS) for (const isolates of kind.counts) rows.push(await crowd(kind, isolates));
  delete crypto.subtle.digest;
  Object.assign(globalThis, { setTimeout: real.setTimeout, clearTimeout: real.clearTimeout });
  Date.now = real.now;
  console.error = real.error;
  printTable(
    "One database under many isolates, simulated",
    ["traffic", "isolates", "requests/s", "% busy", "% of requests in it 10 s after the last", "overloaded"],
    rows,
  );
}

export async function journal(origin) {
  // Both are bound to the same database.
  const workers = {
    journal: { source: gateway({}), journal: true },
    d1: { source: `export const app = ${D1_APP}; export class Limiter {}`, journal: true },
  };
  const { miniflare, urls } = await startWorkers(workers, origin.fast);
  const d1 = meteredD1(urls.d1);
  await rowsWritten(d1);
  await reads(d1, urls.journal);
  await miniflare.dispose();
  await crowds();
}
