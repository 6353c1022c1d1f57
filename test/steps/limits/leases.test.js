import { expect, test } from "vitest";
import { LimiterClient } from "../../../src/steps/limits/limiter-client.ts";
import { giveBack, take, usageAt } from "../../../src/storage/limiter/counter.ts";
import { sleep } from "../../../src/util/time.ts";
import { simulatedClock } from "../../support/clock.js";
import { fullestWindow } from "../../support/doubles.js";
import { seeded } from "../../support/random.js";

/**
 * Isolates with the real limiter in front of the real counter, in simulated time. The object keeps nothing in memory, so
 * each call is as after a restart. With `faults`, replies are late or lost, and isolates die holding their leases.
 */
async function simulate({ seed, isolates, terms, perMs, ms, faults }) {
  const random = seeded(seed);
  const clock = simulatedClock(Date.UTC(2027, 5, 10));
  const rows = new Map();
  const storage = {
    get: (key) => rows.get(key),
    put: (key, value) => rows.set(key, value),
    delete: (key) => rows.delete(key),
  };
  const result = { admissions: [], refusals: [], calls: 0, lost: 0, storage };
  const spawn = () => {
    const isolate = { limiter: new LimiterClient(terms), alive: true };
    const remote = (method) => async (ask) => {
      if (!isolate.alive) throw new Error("the isolate is gone");
      result.calls++;
      await sleep(random.below(3));
      const reply = method(storage, ask, Date.now());
      await sleep(faults && random.chance(0.02) ? 80 : random.below(3));
      if (!faults || !random.chance(0.002)) return reply;
      result.lost += Math.min(1, reply?.granted ?? 0);
      throw new Error("the reply was lost");
    };
    return Object.assign(isolate, {
      link: { take: remote(take), giveBack: remote(giveBack), defer: (work) => work.catch(() => {}) },
    });
  };
  const pool = Array.from({ length: isolates }, spawn);
  for (let tick = 0; tick < ms; tick++) {
    if (faults && random.chance(0.002)) pool.splice(random.below(isolates), 1, spawn())[0].alive = false;
    for (let count = perMs < 1 ? Number(random.chance(perMs)) : random.below(perMs * 2 + 1); count > 0; count--) {
      const { limiter, link } = random.pick(pool);
      const from = Date.now();
      const record = ({ admitted }) => result[admitted ? "admissions" : "refusals"].push({ from, to: Date.now() });
      Promise.resolve(limiter.take(link)).then(record, () => {});
    }
    await clock.step();
  }
  await clock.runOut();
  return result;
}

const rate = { counter: "c", limit: 20_000, window: 2000 };

test.each([1, 4, 16])(
  "with %i isolates, late replies and deaths, no window admits more than the limit or refuses over 2 in 100 early",
  async (isolates) => {
    const { admissions, refusals } = await simulate({
      seed: isolates,
      isolates,
      terms: { rate },
      perMs: 13,
      ms: 4500,
      faults: true,
    });
    expect(refusals.length).toBeGreaterThan(5000);
    expect(fullestWindow(admissions, rate.window)).toBeLessThanOrEqual(rate.limit);
    // A refusal may rest on an answer that was 80 ms on its way.
    for (const { from, to } of refusals.filter((_, index) => index % 97 === 0)) {
      const recent = admissions.filter((admission) => admission.to > from - rate.window - 85 && admission.from <= to);
      expect(recent.length).toBeGreaterThanOrEqual(rate.limit * 0.98);
    }
  },
);

test("steady traffic at 98% of a large limit is never refused, and seldom calls the object", async () => {
  const terms = { rate: { ...rate, limit: 20_408 } };
  const { admissions, refusals, calls } = await simulate({ seed: 6, isolates: 2, terms, perMs: 10, ms: 4500 });
  expect(refusals.length).toBeLessThanOrEqual(
    Math.max(0, fullestWindow([...admissions, ...refusals], rate.window) - terms.rate.limit * 0.98),
  );
  expect(calls).toBeLessThan(admissions.length / 5);
});

test.each([
  [false, 0],
  [true, 0.008],
])("with faults %s, a quota is never exceeded and its count is over by at most %d of it", async (faults, share) => {
  const terms = { rate: { ...rate, limit: 1e6 }, quota: 30_000 };
  const { admissions, lost, storage } = await simulate({ seed: 7, isolates: 4, terms, perMs: 10, ms: 3500, faults });
  const { used } = usageAt(storage, Date.now());
  expect(admissions.length).toBeLessThanOrEqual(used);
  expect(used).toBeLessThanOrEqual(Math.min(terms.quota, admissions.length + lost + terms.quota * share));
  expect(admissions.length).toBeGreaterThanOrEqual(terms.quota * 0.98);
});

test("a caller far over an ordinary limit gets exactly the limit, and its refusals hardly call the object", async () => {
  const terms = { rate: { counter: "c", limit: 50, window: 1000 } };
  const { admissions, refusals, calls } = await simulate({ seed: 8, isolates: 1, terms, perMs: 5, ms: 4900 });
  expect([admissions.length, fullestWindow(admissions, 1000)]).toEqual([250, 50]);
  expect(calls - admissions.length).toBeLessThan(refusals.length / 100);
});

test.each([
  [1, 0.05, false],
  [3, 0.05, true],
  [16, 0.2, true],
  [40, 0.1, true],
])(
  "with %i isolates, a slack of %d and faults %s, no window admits too many or refuses more than the slack early",
  async (isolates, slack, faults) => {
    const rule = { counter: "c", limit: 1000, window: 4000, slack };
    const terms = { rate: rule, more: [{ counter: "d", limit: 1e6, window: 60_000, slack }] };
    const { admissions, refusals, lost } = await simulate({
      seed: isolates,
      isolates,
      terms,
      perMs: 0.32,
      ms: 14_000,
      faults,
    });
    expect(refusals.length).toBeGreaterThan(300);
    expect(fullestWindow(admissions, rule.window)).toBeLessThanOrEqual(rule.limit);
    // A refusal may rest on an answer that was 80 ms on its way, and on an admission whose reply was lost.
    for (const { from, to } of refusals.filter((_, index) => index % 7 === 0)) {
      const recent = admissions.filter((admission) => admission.to > from - rule.window - 85 && admission.from <= to);
      expect(recent.length + lost).toBeGreaterThanOrEqual(rule.limit * (1 - slack));
    }
  },
);

test("under slack a steady caller hardly ever waits for the object, and its quota ends exact", async () => {
  const terms = { rate: { counter: "c", limit: 600, window: 60_000, slack: 0.05 }, quota: 100_000 };
  const { admissions, calls, storage } = await simulate({ seed: 3, isolates: 1, terms, perMs: 0.004, ms: 40_000 });
  expect(admissions.filter(({ from, to }) => to > from).length).toBeLessThan(admissions.length / 10);
  expect(calls).toBeLessThan(admissions.length / 3);
  expect(usageAt(storage, Date.now())).toMatchObject({ used: admissions.length, leased: 0 });
});
