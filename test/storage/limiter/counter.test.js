import { expect, test } from "vitest";
import { giveBack, sweepCounters, take, usageAt } from "../../../src/storage/limiter/counter.ts";
import { memoryStorage } from "../../support/doubles.js";
import { seeded } from "../../support/random.js";

test("an ordinary limit admits exactly when the last window has room, and the wait it names is exact", () => {
  const random = seeded(5);
  for (let run = 0; run < 40; run++) {
    const rate = { counter: "c", limit: 1 + random.below(20), window: 100 + random.below(2000) };
    const storage = memoryStorage();
    const admitted = [];
    for (let step = 0, now = 1e12; step < 300; step++, now += random.pick([0, 0, 1, 7, random.below(300)])) {
      const recent = admitted.filter((time) => time + rate.window > now);
      const grant = take(storage, { rate, lease: { id: `${step}`, want: 50 } }, now);
      expect(grant.granted).toBe(recent.length < rate.limit ? 1 : 0);
      if (grant.granted) admitted.push(now);
      else expect(now + grant.rate.resetMs).toBe(recent[0] + rate.window);
    }
  }
});

test("a counter's state is bounded whatever the limit", () => {
  const rows = new Map();
  const storage = { get: (key) => rows.get(key), put: (key, value) => rows.set(key, value) };
  for (let now = 0; now < 130_000; now += 7) take(storage, { rate: { counter: "c", limit: 1e9, window: 60_000 } }, now);
  expect(rows.get("rate:c").stamps.length).toBeLessThanOrEqual(1002);
});

test("after a limit is lowered, the wait covers all that must expire", () => {
  const storage = memoryStorage();
  for (const now of [0, 100, 200, 300]) take(storage, { rate: { counter: "c", limit: 4, window: 1000 } }, now);
  expect(take(storage, { rate: { counter: "c", limit: 2, window: 1000 } }, 400)).toMatchObject({
    granted: 0,
    rate: { resetMs: 800 },
  });
});

test("a request that the limit or the quota refuses uses up neither, and the quota turns with the UTC month", () => {
  const storage = memoryStorage();
  const newYear = Date.UTC(2027, 0, 1);
  const ask = (now) => take(storage, { rate: { counter: "c", limit: 2, window: 1000 }, quota: 3 }, newYear + now);
  expect([-5000, -5000, -5000].map(ask).at(-1)).toMatchObject({ granted: 0, quota: { remaining: 1 } });
  expect([-3000, -1].map(ask).at(-1)).toMatchObject({
    granted: 0,
    rate: { remaining: 2 },
    quota: { remaining: 0, resetMs: 1 },
  });
  expect(sweepCounters(storage, newYear - 1)).toBe(newYear);
  expect([...storage.rows.keys()]).toEqual(["usage"]);
  expect(ask(0)).toMatchObject({ granted: 1, quota: { remaining: 2, resetMs: 31 * 86_400_000 } });
});

test("a lease ends with the month, and its leftover counts once and never for the next month", () => {
  const terms = { rate: { counter: "c", limit: 1e6, window: 60_000 }, quota: 1e6 };
  const newYear = Date.UTC(2027, 0, 1);
  for (const [returnedAt, used] of [
    [newYear - 100, 61],
    [newYear + 100, 1],
  ]) {
    const storage = memoryStorage();
    const { granted, validMs, stamp } = take(storage, { ...terms, lease: { id: "a", want: 100 } }, newYear - 300);
    expect([granted, validMs]).toEqual([100, 300]);
    take(storage, terms, returnedAt);
    for (let twice = 0; twice < 2; twice++)
      giveBack(storage, { ...terms, leftover: { lease: "a", stamp, count: 40 } }, returnedAt);
    expect(usageAt(storage, returnedAt).used).toBe(used);
  }
});

test("a shorter window erases nothing that a longer one counted, and a new window starts from the last count", () => {
  const hour = { counter: "default", limit: 2, window: 3_600_000 };
  const second = { counter: "default", limit: 3, window: 1000 };
  const left = (storage, rate, now) => take(storage, { rate }, now).rate.remaining;
  const own = memoryStorage();
  expect([left(own, hour, 0), left(own, second, 1), left(own, second, 5000), left(own, hour, 5001)]).toEqual([
    1, 1, 2, 0,
  ]);
  const shared = memoryStorage();
  const [free, pro] = [hour, second].map((rate) => ({ ...rate, shared: true }));
  expect([left(shared, pro, 0), left(shared, free, 1), left(shared, pro, 5000), left(shared, free, 5001)]).toEqual([
    2, 1, 2, 0,
  ]);
  sweepCounters(shared, 4_000_000);
  expect(shared.rows.size).toBe(0);
});
