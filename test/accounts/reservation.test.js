import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Reservation } from "../../src/accounts/reservation.ts";
import { callWithOneRetry, retryInBackground } from "../../src/storage/calls.ts";
import {
  balanceAt,
  commit,
  newChargeId,
  release,
  reserve,
  sweepLedger,
  topUp,
} from "../../src/storage/limiter/ledger.ts";
import { sleep } from "../../src/util/time.ts";
import { memoryStorage } from "../support/doubles.js";
import { seeded } from "../support/random.js";

beforeEach(() => vi.useFakeTimers({ now: Date.UTC(2027, 5, 10) }));
afterEach(() => vi.useRealTimers());

test.each(Array.from({ length: 25 }, (_, seed) => seed))(
  "top-ups minus successes equals the balance, whatever fails (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const storage = memoryStorage();
    const model = { references: new Map(), spent: 0, lowest: 0, outcomes: new Set() };
    // A call may be lost, lose its reply, be slower than the timeout, or be delivered again later.
    const unreliable =
      (apply) =>
      async (...args) => {
        const run = () => {
          const result = apply(...args);
          model.lowest = Math.min(model.lowest, storage.get("balance")?.credits ?? 0);
          return result;
        };
        await sleep(random.chance(0.03) ? 2500 : random.below(50));
        const failure = Object.assign(new Error("lost"), random.chance(0.5) && { retryable: true });
        if (random.chance(0.05)) throw failure;
        if (random.chance(0.1)) setTimeout(run, random.below(5000));
        const result = run();
        if (random.chance(0.05)) throw failure;
        return result;
      };
    const settle = unreliable((charge, succeeded) =>
      succeeded ? commit(storage, charge) : release(storage, charge.id),
    );
    const reserveNow = unreliable((charge) => reserve(storage, charge, Date.now()));
    const link = {
      reserve: (charge) => callWithOneRetry(() => reserveNow(charge)),
      settle: (...args) =>
        retryInBackground(
          () => settle(...args),
          link.defer,
          () => model.outcomes.add("unsettled"),
        ),
      defer: () => {},
    };
    const add = unreliable((reference) => {
      model.references.set(reference, reference * 5);
      return topUp(storage, reference * 5, String(reference), Date.now());
    });

    for (let step = 0; step < 200; step++) {
      if (random.chance(0.1)) add(1 + random.below(8)).catch(() => {});
      if (random.chance(0.1)) sweepLedger(storage, Date.now());
      const charge = { ...newChargeId(Date.now() + 20_000), cost: 1 + random.below(6), holdMs: 20_000 };
      const outcome = random.pick(["success", "success", "success", "failure", "failure", "failure", "crash"]);
      const reservation = new Reservation(link, charge);
      const request = async () => {
        await reservation.hold();
        model.outcomes.add(outcome);
        if (outcome === "crash") return;
        await sleep(random.below(1000));
        if (outcome === "failure") return reservation.release();
        model.spent += charge.cost;
        await reservation.commit(charge.cost);
      };
      request().catch(({ code }) => model.outcomes.add(code));
      await vi.advanceTimersByTimeAsync(random.below(300));
    }
    await vi.runAllTimersAsync();
    const later = Date.now() + 3_600_000;
    const added = [...model.references.values()].reduce((sum, amount) => sum + amount, 0);
    expect([balanceAt(storage, later), model.lowest]).toEqual([added - model.spent, 0]);
    expect([...model.outcomes]).toEqual(
      expect.arrayContaining(["success", "crash", "insufficient_credits", "service_unavailable"]),
    );
    expect(sweepLedger(storage, later)).toBe(Number.POSITIVE_INFINITY);
    expect([...storage.rows.keys()].filter((key) => !key.startsWith("top-up:"))).toEqual(["balance"]);
  },
);

test("a second attempt at a paid charge is free, and a settlement after its refund still charges", () => {
  const storage = memoryStorage();
  const [paid, late] = ["a", "b"].map((id) => ({ id, cost: 3, holdMs: 10, forgetAt: 1000 }));
  topUp(storage, 7, undefined, 0);
  for (let attempt = 0; attempt < 2; attempt++) {
    reserve(storage, paid, 0);
    commit(storage, paid);
  }
  reserve(storage, late, 0);
  expect([balanceAt(storage, 9), balanceAt(storage, 10)]).toEqual([1, 4]);
  commit(storage, late);
  expect(balanceAt(storage, 11)).toBe(1);
});

const admit = (reserved) => (reservation) => reservation.withAdmission(Promise.resolve({ reserved }));
const hold = (reservation) => reservation.hold();
const releaseUnused = (reservation) => reservation.releaseUnused();
const wait = () => vi.advanceTimersByTime(5001);

async function overtaken(reservation) {
  const reply = Promise.withResolvers();
  const admission = reservation.withAdmission(reply.promise);
  await reservation.releaseUnused();
  reply.resolve({ reserved: true });
  await admission;
}

test.each([
  ["what was never reserved is not given back", [admit(false), releaseUnused], []],
  ["what was reserved with an admission is given back once", [admit(true), releaseUnused, releaseUnused], ["release"]],
  [
    "a second call that is refused leaves the first's reservation",
    [admit(true), admit(false), releaseUnused],
    ["release"],
  ],
  ["a fresh reservation is held without a call, and then is in use", [admit(true), hold, releaseUnused], []],
  ["an old reservation is made again", [admit(true), wait, hold], ["reserve"]],
  ["a reservation that arrives after its release is released again", [overtaken], ["release", "release"]],
])("%s", async (_, steps, expected) => {
  const calls = [];
  const ledger = {
    async reserve() {
      calls.push("reserve");
      return { reserved: true };
    },
    settle: async (_, succeeded) => calls.push(succeeded ? "commit" : "release"),
  };
  const reservation = new Reservation(ledger, { id: "a", cost: 3 });
  for (const step of steps) await step(reservation);
  expect(calls).toEqual(expected);
});
