import { expect, onTestFinished, test, vi } from "vitest";
import { verifyCustom } from "../../../src/steps/auth/custom.ts";

test.each([
  [new Date(2000), 2],
  [new Date(2000).toISOString(), 2],
  [new Date(Number.NaN), 3],
  [null, 1],
  [{ some: "column" }, 1],
])("a verdict with expires_at %s is asked for %i times in three requests", async (expires_at, times) => {
  onTestFinished(() => void vi.useRealTimers());
  const method = { cache: 60_000, verify: vi.fn(() => ({ account: "a", expires_at })) };
  vi.useFakeTimers({ toFake: ["Date"] });
  for (const now of [0, 1999, 2000]) {
    vi.setSystemTime(now);
    expect((await verifyCustom(method, "token", "hash")).account).toBe("a");
  }
  expect(method.verify).toHaveBeenCalledTimes(times);
});
