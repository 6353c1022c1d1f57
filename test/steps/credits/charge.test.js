import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { reserveCharge, withCharge } from "../../../src/steps/credits/charge.ts";
import { retryInBackground } from "../../../src/storage/calls.ts";
import {
  balanceAt,
  commit,
  newChargeId,
  release,
  reserve,
  sweepLedger,
  topUp,
} from "../../../src/storage/limiter/ledger.ts";
import { sleep } from "../../../src/util/time.ts";
import { memoryStorage } from "../../support/doubles.js";
import { seeded } from "../../support/random.js";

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
    const link = {
      reserve: unreliable((charge) => reserve(storage, charge, Date.now())),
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
      const outcome = random.pick([200, 200, 302, 400, 500, "timeout", "crash"]);
      const origin = async () => {
        model.outcomes.add(outcome);
        await (outcome === "crash" ? new Promise(() => {}) : sleep(random.below(1000)));
        if (outcome === "timeout") throw new Error("timeout");
        if (outcome < 400) model.spent += charge.cost;
        return { status: outcome };
      };
      reserveCharge(link, charge)
        .then(() => withCharge(link, charge, origin))
        .catch(({ code }) => model.outcomes.add(code));
      await vi.advanceTimersByTimeAsync(random.below(300));
    }
    await vi.runAllTimersAsync();
    const later = Date.now() + 3_600_000;
    const added = [...model.references.values()].reduce((sum, amount) => sum + amount, 0);
    expect([balanceAt(storage, later), model.lowest]).toEqual([added - model.spent, 0]);
    expect([...model.outcomes]).toEqual(
      expect.arrayContaining([200, "crash", "insufficient_credits", "service_unavailable"]),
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
