import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { writeChanges } from "../../src/journal/changes.ts";
import { causeOf } from "../../src/journal/error-groups.ts";
import { Journal } from "../../src/journal/journal.ts";
import { openJournal } from "../../src/journal/open.ts";
import { foldedPath } from "../../src/paths/fold-ids.ts";
import { foldPath } from "../../src/paths/path.ts";
import { parseRoutePath } from "../../src/paths/pattern.ts";
import { sortableId } from "../../src/util/crypto.ts";
import { productionD1 } from "../support/d1.js";
import { eventAt, scanAt } from "../support/events.js";

const DAY = 86_400_000;

function start(carry) {
  vi.useFakeTimers({ now: Date.UTC(2030, 0, 1), toFake: ["Date"] });
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  const d1 = productionD1({ after: () => sleep(0), costOf: () => 0, carry });
  const flush = (journal, afterMs = 0) => {
    vi.setSystemTime(Date.now() + afterMs);
    return journal.flush({ db: d1.db, retainMs: 30 * DAY });
  };
  const rowsIn = (table) => d1.one(`SELECT count(*) AS n FROM journal_${table}`).n;
  const counted = () => d1.one("SELECT total(requests) AS n FROM journal_endpoints").n;
  return { ...d1, flush, rowsIn, counted, logged };
}

test("a batch whose reply is lost is counted once, what came meanwhile is kept, and an outage is logged once", async () => {
  let fault;
  const { flush, counted, logged } = start(async (call) => {
    const result = fault === "down" ? undefined : await call();
    if (fault) throw new Error("D1_ERROR: Network connection lost.");
    return result;
  });
  const journal = new Journal();
  for (fault of [undefined, "loses replies", "down", "loses replies", undefined]) {
    journal.recorder.add(eventAt(Date.now()));
    await flush(journal, 200_000);
  }
  expect([counted(), logged.mock.calls.length]).toEqual([5, 1]);
});

test("a scanner's request counts once in the queue too, though its reply is lost", async () => {
  let losesReplies = false;
  const { db, flush, counted, rowsIn } = start(async (call) => {
    const result = await call();
    if (losesReplies) throw new Error("D1_ERROR: Network connection lost.");
    return result;
  });
  const journal = new Journal();
  for (losesReplies of [false, true, true, false]) {
    journal.recorder.add({ ...scanAt(Date.now()), endpoint: undefined });
    await flush(journal, 200_000);
  }
  await journal.prepareToRead({ db });
  expect([counted(), rowsIn("requests")]).toEqual([4, 4]);
});

test.each(["before", "after"])("what is learnt of a request %s its batch corrects it once", async (when) => {
  const { flush, one, rowsIn } = start();
  const journal = new Journal();
  const timedOut = { ...eventAt(Date.now(), { account: "acme", status: 504 }), origin_status: undefined };
  const streamed = eventAt(Date.now(), { account: "acme", path: "/stream" });
  const entries = [timedOut, streamed].map((event) => journal.recorder.add(event));
  if (when === "after") await flush(journal);
  const broken = { failure: { code: "answer_broken" }, fault: "origin", particulars: { account: "acme" } };
  for (let times = 0; times < 2; times++) {
    journal.recorder.amend(entries[0], { ...timedOut, credits: 5 });
    journal.recorder.amend(entries[1], { ...streamed, ...broken });
    await flush(journal);
  }
  const sums = "sum(requests) AS requests, sum(errors) AS errors, sum(credits) AS credits";
  for (const table of ["counts", "endpoints"])
    expect(one(`SELECT ${sums} FROM journal_${table}`)).toEqual({ requests: 2, errors: 2, credits: 5 });
  expect([one("SELECT sum(count) AS n FROM journal_failures").n, rowsIn("requests")]).toEqual([2, 2]);
  expect(
    one(
      "SELECT record ->> 'credits' AS credits, status FROM journal_requests JOIN journal_groups g ON g.id = group_id WHERE status = 504",
    ),
  ).toEqual({ credits: 5, status: 504 });
});

test("an isolate that may name no more endpoints still files requests under those that the journal has", async () => {
  const { flush, one } = start();
  const paths = Array.from({ length: 300 }, (_, index) => `/p${index}`);
  for (const served of [paths.slice(0, 150), paths.slice(150), paths]) {
    const journal = new Journal();
    for (const path of served) journal.recorder.add(eventAt(Date.now(), { path }));
    await flush(journal);
  }
  expect(one("SELECT count(*) AS endpoints, min(requests) AS least FROM journal_endpoints")).toEqual({
    endpoints: 300,
    least: 2,
  });
});

test("the tables of format 1 keep their columns, since earlier releases insert by position", async () => {
  const { db, one } = start();
  await openJournal(db);
  const sums =
    "requests errors refused credits ms_5 ms_10 ms_25 ms_50 ms_100 ms_200 ms_400 ms_800 ms_1600 ms_4000 ms_10000 ms_more";
  const released = {
    meta: "id version swept_at",
    writers: "id sequence version time",
    requests: "id account code group_id record",
    callers: "account key_id seen_at used_at",
    counts: `account key_id hour endpoint ${sums}`,
    endpoints: `hour endpoint ${sums}`,
    groups: "id endpoint status code message refused removed first_seen last_seen",
    failures: "group_id hour account count",
    changes: "id account key_id record",
    evidence: "hour evidence caller slot count peak sample",
    gaps: "hour uncounted unrecorded unweighed",
  };
  const columnsOf = (table) =>
    one(`SELECT group_concat(name, ' ') AS names FROM pragma_table_info('journal_${table}')`).names;
  expect(Object.keys(released).map(columnsOf)).toEqual(Object.values(released));
  expect(one("SELECT version FROM journal_meta")).toEqual({ version: 1 });
});

test("isolates that start together share the tables, and a journal of a later release is left alone", async () => {
  const { db, sqlite, flush, counted, logged } = start();
  const journals = [new Journal(), new Journal(), new Journal()];
  const writeAll = (afterMs) => {
    for (const journal of journals) journal.recorder.add(eventAt(Date.now()));
    return Promise.all(journals.map((journal) => flush(journal, afterMs)));
  };
  await writeAll();
  sqlite.exec("UPDATE journal_meta SET version = 2");
  journals.push(new Journal());
  await writeAll();
  await writeAll(99 * DAY);
  expect([counted(), logged.mock.calls.length]).toEqual([3, 4]);
  await expect(openJournal(db)).rejects.toThrow("format version 2");
});

test("junk adds a bounded number of rows whatever the origin makes of it, and crowds out no customer", async () => {
  const { flush, rowsIn, counted, one } = start();
  const journal = new Journal();
  for (let index = 0; index < 20_000; index++) {
    const word = index.toString(26).replace(/\d/g, (digit) => "qrstuvwxyz"[digit]);
    journal.recorder.add(
      eventAt(Date.now(), {
        status: [200, 400, 404][index % 3],
        path: `/${word}`,
        message: `No ${word}`,
        address: word,
      }),
    );
    if (index % 5000 === 0) await flush(journal);
  }
  journal.recorder.add(eventAt(Date.now(), { account: "acme", status: 409, path: "/orders", message: "Sold out" }));
  await flush(journal);
  expect([counted(), ...["requests", "endpoints", "groups"].map(rowsIn)]).toEqual([20_001, 301, 202, 203]);
  expect(one("SELECT * FROM journal_gaps")).toMatchObject({ uncounted: 0, unrecorded: 13_033 });
  expect(
    one(
      "SELECT endpoint, message FROM journal_groups JOIN journal_requests ON group_id = journal_groups.id WHERE account = 'acme'",
    ),
  ).toEqual({ endpoint: "GET /orders", message: "Sold out" });
});

test("what does not fit in memory is counted as lost, and old rows go in bounded batches", async () => {
  const { db, flush, rowsIn, counted, one } = start();
  const journal = new Journal();
  journal.recorder.add(eventAt(Date.now(), { account: "keyed", key_id: "key_1", status: 500 }));
  await writeChanges(db, [{ id: sortableId(Date.now()), account: null, key_id: null, record: "{}" }]);
  for (let index = 0; index < 6000; index++) journal.recorder.add(eventAt(Date.now(), { account: `user ${index}` }));
  await flush(journal);
  expect([counted(), one("SELECT uncounted FROM journal_gaps").uncounted]).toEqual([5000, 1001]);
  const left = [];
  for (const afterMs of [31 * DAY, 0, 0, 0, 0]) {
    journal.recorder.add(eventAt(Date.now() + afterMs));
    await flush(journal, afterMs);
    left.push(rowsIn("counts"));
  }
  expect(left).toEqual([3001, 1001, 1, 1, 1]);
  expect(["requests", "groups", "failures", "gaps", "callers", "changes"].map(rowsIn)).toEqual([0, 0, 0, 0, 2, 1]);
});

test("a refusal is filed under an endpoint that another isolate has seen served, and otherwise makes none", async () => {
  const { db, sqlite } = start();
  for (const events of [[{}], [{ status: 404 }, { status: 404, path: "/.env" }]]) {
    const journal = new Journal();
    for (const event of events) journal.recorder.add(eventAt(Date.now(), { path: "/orders/:id", ...event }));
    await journal.prepareToRead({ db });
  }
  expect(
    sqlite
      .prepare("SELECT endpoint || ' ' || requests AS row FROM journal_endpoints")
      .all()
      .map(({ row }) => row),
  ).toEqual(["GET /* 1", "GET /orders/:id 2"]);
});

test.each([
  ["/v1/Orders/42/items/0b9e1c6a-52d3-4f0e-9c1a-77f0c2d1e3aa", "/*", "/v1/orders/:id/items/:id"],
  ["/oauth2/v1beta1/cus_8f3k2a9x/a@b.example/V_StGXRZdHiBmyTq", "/*", "/oauth2/v1beta1/:id/:id/:id"],
  ["/shops/north/getUserProfileById/a-known-secret", "/shops/:shop/*", "/shops/:shop/getuserprofilebyid/:id"],
])("the endpoint of %s under %s is %s", (path, route, folded) => {
  expect(foldedPath(foldPath(path), parseRoutePath(route), (text) => text === "a-known-secret")).toBe(folded);
});

test.each([
  [
    { status: 404, message: "Order 1042 of a@b.example is gone: see /orders/1042" },
    "Order :n of :id is gone: see :path",
  ],
  [
    { status: 422, message: "2 faults", fields: ["items.3.sku"], fieldMessage: "Must have 8 letters" },
    "items.:n.sku: Must have :n letters",
  ],
  [
    { status: 500, said: "TypeError: usr_42 is undefined\n    at pay (/srv/pay.js:41:11)" },
    "TypeError: :id is undefined",
  ],
])("the cause of %j is %j", (event, message) => {
  expect(causeOf(eventAt(0, event)).message).toBe(message);
});
