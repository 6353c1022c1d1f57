import { expect, onTestFinished, test, vi } from "vitest";
import { KvRecords } from "../../src/accounts/records.ts";
import { productionKv } from "../support/doubles.js";

test("a change holds at once where it was made, and elsewhere within KV's lag and the cache's 30 seconds", async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const run = async (work) => (await Promise.all([work, vi.runAllTimersAsync()]))[0];
  const kv = productionKv(60_000);
  const [here, there] = [new KvRecords().accounts, new KvRecords().accounts];
  const statuses = () =>
    run(
      Promise.all(
        [here, there].map(async (table) => (await table.cached({ GATEWAY_KV: kv.at("reader") }, "a"))?.status),
      ),
    );

  // Two writes in one second: production KV refuses the second at first.
  for (const [rev, status] of ["past_due", "suspended"].entries())
    await run(here.write({ GATEWAY_KV: kv.at("writer") }, "a", { v: 1, rev, plan: null, status }));
  expect(await statuses()).toEqual(["suspended", undefined]);
  vi.advanceTimersByTime(58_000);
  expect(await statuses()).toEqual(["suspended", undefined]);
  vi.advanceTimersByTime(32_000);
  expect(await statuses()).toEqual(["suspended", "suspended"]);
  expect(kv.counts.refused).toBe(1);
});
