import { createHash } from "node:crypto";
import { connectTo } from "../src/admin-client/client.ts";
import { serveConsole } from "../src/console/serve.ts";
import { Journal } from "../src/journal/journal.ts";
import { SUMS } from "../src/journal/tables.ts";
import { lowestId } from "../src/util/crypto.ts";
import { Platform } from "../test/model/platform.js";
import { productionD1 } from "../test/support/d1.js";
import { eventAt } from "../test/support/events.js";
import { auth, request } from "../test/support/http.js";
import { seeded } from "../test/support/random.js";
import { median, printTable } from "./report.mjs";
import { ADMIN_TOKEN, gateway, startWorkers } from "./workers.mjs";

const HOUR = 3_600_000;
const RETAIN = { retainMs: 30 * 24 * HOUR };

/** 200 keys on 10 endpoints, of whose requests 2% fail. */
function usualEvent(random, time) {
  const key = random.below(200);
  const status = random.chance(0.02) ? 422 : 200;
  return eventAt(time, { account: `account-${key}`, key_id: `key_${key}`, path: `/r${random.below(10)}`, status });
}

function junkEvent(random, time) {
  return eventAt(time, { status: 401, path: `/junk-${random.below(1e9)}`, address: `${random.below(1e9)}` });
}

/** Counts what the local D1 says that it wrote, index rows included, over 10 minutes of one isolate's batches. */
async function rowsWritten(db) {
  const rows = [];
  const realNow = Date.now;
  for (const [label, perSecond, make] of [
    ["1 request a second", 1, usualEvent],
    ["1,000 a second", 1000, usualEvent],
    ["a flood of 401s, 1,000 a second", 1000, junkEvent],
  ]) {
    const random = seeded(1);
    const journal = new Journal();
    let written = 0;
    const batch = async (statements) => {
      const results = await db.batch(statements);
      for (const { meta } of results) written += meta.rows_written;
      return results;
    };
    const start = Date.UTC(2031, rows.length);
    for (let second = -4; second < 600; second += 4) {
      Date.now = () => start + (second + 4) * 1000;
      // The first batch makes the tables.
      if (second === 0) written = 0;
      for (let count = 0; count < perSecond * 4; count++) journal.recorder.add(make(random, Date.now()));
      await journal.flush({ db: { prepare: (sql) => db.prepare(sql), batch } });
    }
    const perThousand = (written * 1000) / (perSecond * 600);
    rows.push([label, perThousand, perThousand / 1000]);
  }
  Date.now = realNow;
  printTable("Rows written by one isolate in 10 minutes", ["traffic", "for 1,000 requests", "$ a million"], rows);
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
    `${upTo(size / 10)} INSERT OR IGNORE INTO journal_changes SELECT format('%027d', i), 'a' || (i % 500), 'k' || i,
      '{"time":"2031-01-01","action":"key_created"}' FROM n`,
    `${upTo(size / 10)} INSERT INTO journal_evidence SELECT ${hour} - i % 720 * ${HOUR}, '{"kind":"enforced","route":"/*","code":"c"}',
      'account a' || (i / 720), 0, 1, 0, 'req_1' FROM n`,
    `UPDATE journal_meta SET swept_at = ${Date.now() + HOUR}`,
  ])
    await db.prepare(sql).run();
  return `req_${lowestId(hour)}${"7".padStart(16, "0")}`;
}

async function readTimes(db, url) {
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
  for (const size of [100_000, 1_000_000]) {
    const id = await fill(db, size);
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
  }
  printTable(
    "Milliseconds to read, with this many rows in each table that grows",
    ["route", "100,000", "1,000,000"],
    rows,
  );
}

/** Isolates of 10 requests a second each share one database for a simulated minute. */
async function crowd(isolates) {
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
  const journals = Array.from({ length: isolates }, () => new Journal());
  for (const journal of journals) {
    const tick = (second) => {
      for (let count = 0; count < 10; count++, sent++) journal.recorder.add(usualEvent(random, platform.now));
      journal.plan({ db: d1.db, ...RETAIN }, () => {}, platform.now);
      if (second < 60) platform.at(1000, () => tick(second + 1));
    };
    platform.at(random.below(4000), () => tick(1));
  }
  await platform.runFor(74_000);
  const { counted } = d1.one("SELECT total(requests) AS counted FROM journal_endpoints");
  return [isolates, Math.min(100, d1.counts.busyMs / 740), (counted * 100) / sent, d1.counts.overloaded];
}

async function crowds() {
  const real = { setTimeout, clearTimeout, now: Date.now, error: console.error };
  console.error = () => {};
  crypto.subtle.digest = async (_, data) => createHash("sha256").update(data).digest();
  const rows = [];
  for (const isolates of [100, 300, 600, 1200]) rows.push(await crowd(isolates));
  delete crypto.subtle.digest;
  Object.assign(globalThis, { setTimeout: real.setTimeout, clearTimeout: real.clearTimeout });
  Date.now = real.now;
  console.error = real.error;
  printTable(
    "One database under busy isolates, simulated",
    ["isolates", "% busy", "% of requests in it 10 s after the last", "overloaded"],
    rows,
  );
}

export async function journal(origin) {
  const { miniflare, urls } = await startWorkers({ journal: { source: gateway({}), journal: true } }, origin.fast);
  const db = await miniflare.getD1Database("GATEWAY_DB", "journal");
  await rowsWritten(db);
  await readTimes(db, urls.journal);
  await miniflare.dispose();
  await crowds();
}
